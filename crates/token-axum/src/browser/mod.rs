//! Sessions in a cookie. What becomes of a cookie is decided in the core's `browser`.

mod cookies;
mod csrf;
mod extract;
mod layer;
mod return_url;
mod service;
mod timeout;

pub use extract::Browser;
pub use layer::BrowserLayer;
pub use return_url::WayBack;
pub use service::BrowserService;
