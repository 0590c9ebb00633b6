//! What our own adapter crates share. This is no part of the stable API.

#[path = "../../../token-input/src/placeholder.rs"]
mod placeholder;
#[path = "../../../token-input/src/encoding.rs"]
mod text;
#[path = "../../../token-input/src/tls.rs"]
mod urls;

pub use placeholder::unfilled;
pub use text::decode_text;
pub use urls::{is_quoted, parameter_name, server_url, tls_advice};

/// The Turso file of a config without a `url`.
pub const DEFAULT_TURSO_FILE: &str = "tokenwheel.db";
