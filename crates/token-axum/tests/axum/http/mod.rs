//! Bearer tokens: the extractors, the layer and the OAuth routes.

mod bearer;
mod checks;
mod grants;
mod metadata;
mod refresh;
mod revocation;
mod support;
