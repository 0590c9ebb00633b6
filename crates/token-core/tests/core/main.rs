//! The core through its public API, on the in-memory store and on mocks of its ports.

mod api_keys;
mod applications;
mod claim_names;
mod claims;
mod erase;
mod granted_claims;
mod grants;
mod limits;
mod live;
mod logout;
mod model;
mod one_time;
mod polling;
mod port_failures;
mod purge;
mod realms;
mod retries;
mod settings;
mod stale_claims;
mod support;
mod uses;
mod verify;

/// Set by `cargo xtask test --long`.
const LONG: bool = option_env!("TOKENWHEEL_TEST_LONG").is_some();
