//! The stores, on real servers. Each test starts its own.

mod api_keys;
mod burden;
mod cache;
mod changes;
mod cluster;
mod conformance;
mod contention;
mod credentials;
mod crowds;
mod damage;
mod erase;
mod erase_faults;
mod faults;
mod fixtures;
mod load;
mod observing;
mod one_time;
mod platforms;
mod postgres;
mod postgres_logouts;
mod postgres_roles;
mod postgres_tls;
mod promise;
mod purge;
mod redis;
mod redis_logouts;
mod redis_replicas;
mod redis_roles;
mod round_trips;
mod site;
mod stale_claims;
mod store_errors;
mod support;
mod turso;
mod turso_file;
mod turso_replicas;
mod turso_writer;
mod upgrade;
mod versions;

/// Set by `cargo xtask test --long`.
const LONG: bool = option_env!("TOKENWHEEL_TEST_LONG").is_some();
