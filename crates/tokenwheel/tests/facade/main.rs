//! The facade as an application uses it, and its examples.

#[cfg(all(feature = "browser", feature = "paseto"))]
mod browser;
mod config;
#[cfg(feature = "paseto")]
mod connect;
#[cfg(all(feature = "jwt", feature = "paseto"))]
mod keys;
#[cfg(feature = "paseto")]
mod own_store;
#[cfg(all(
    feature = "axum",
    feature = "jwt",
    feature = "paseto",
    feature = "postgres",
    feature = "turso"
))]
mod server;
#[cfg(feature = "axum")]
#[path = "../../examples/shared/users.rs"]
mod users;
