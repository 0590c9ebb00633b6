//! Sessions in a cookie. What becomes of a cookie is decided in the core's `cookie_session`.

mod extract;
#[path = "cookies.rs"]
mod jar;
mod layer;
mod service;
#[path = "csrf.rs"]
mod sites;
mod timeout;
#[path = "return_url.rs"]
mod way_back;

pub use extract::Browser;
pub use layer::BrowserLayer;
pub use service::BrowserService;
pub use way_back::WayBack;
