//! The extractors, the layers and the routes, called without a socket.

#[cfg(feature = "browser")]
mod browser;
mod http;
