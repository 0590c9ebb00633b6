//! Sessions in a cookie. What becomes of a cookie is decided in the core's `cookie_session`.

mod extract;
mod jar;
mod layer;
mod service;
mod sites;
mod timeout;
mod way_back;

pub use extract::Browser;
pub use layer::BrowserLayer;
pub use service::BrowserService;
pub use way_back::WayBack;
