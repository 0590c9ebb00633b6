//! Bearer tokens: the extractors, the layer and the OAuth routes.

mod api_keys;
mod bearer;
mod checks;
mod claim_guards;
mod grants;
mod metadata;
mod refresh;
mod revocation;
mod support;
