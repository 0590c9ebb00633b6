//! The stores, on real servers. Each test starts its own.

mod cluster;
mod conformance;
mod faults;
mod fixtures;
mod load;
mod postgres;
mod redis;
mod round_trips;
mod support;
mod turso;
