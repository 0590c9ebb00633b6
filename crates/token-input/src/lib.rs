//! Reads what an operator typed: text in any usual encoding, placeholders that a deployment left
//! unfilled, and store URLs. It serves tokenwheel's stores, keys and config reader, and has no stable
//! API of its own.

mod encoding;
mod placeholder;
mod tls;
mod url;

#[doc(hidden)]
pub use self::{
    encoding::decode_text,
    placeholder::{describe_placeholder, is_quoted},
    tls::tls_advice,
    url::{DEFAULT_TURSO_FILE, parameter_name, server_url},
};
