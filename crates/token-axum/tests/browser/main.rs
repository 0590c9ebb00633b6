//! The cookie layer, called without a socket.

mod cookies;
mod ending;
mod idle;
mod pieces;
mod refreshing;
mod simulation;
#[path = "csrf.rs"]
mod sites;
mod support;
mod thief;
