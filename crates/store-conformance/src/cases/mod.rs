//! The cases, by the face that they test.

use std::pin::Pin;

use token_core::Error;

use crate::rig::Rig;

type Outcome = Result<(), Error>;
type Case = fn(Rig) -> Pin<Box<dyn Future<Output = Outcome> + Send>>;

/// Lists a module's cases. One that is left out is dead code, which the compiler reports.
macro_rules! cases {
    ($module:literal: $($case:ident),+ $(,)?) => {
        pub(super) const CASES: &[(&str, super::Case)] =
            &[$((concat!($module, "::", stringify!($case)), |rig| Box::pin($case(rig)))),+];
    };
}

mod api_keys;
mod changes;
mod claims;
mod erase;
mod live;
mod one_time;
mod port;
mod races;
mod service;
mod tokens;

pub(crate) fn all() -> impl Iterator<Item = (&'static str, Case)> {
    [
        port::CASES,
        tokens::CASES,
        service::CASES,
        races::CASES,
        claims::CASES,
        api_keys::CASES,
        one_time::CASES,
        changes::CASES,
        erase::CASES,
        live::CASES,
    ]
    .concat()
    .into_iter()
}
