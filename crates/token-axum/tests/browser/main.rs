//! The cookie layer, called without a socket.

mod cache;
mod cookies;
mod csrf;
mod ending;
mod idle;
mod minting;
mod pieces;
mod refreshing;
mod simulation;
mod stale_claims;
mod support;
mod thief;
