//! The cookie layer, called without a socket.

mod cookies;
mod ending;
mod idle;
mod pieces;
mod refreshing;
mod simulation;
mod sites;
mod support;
mod thief;
