//! The simulation's thief, who copies cookies, takes them apart, and tries each piece at each route.

use axum::Router;

use super::support::*;

/// The routes that need a user.
const ROUTES: [&str; 5] = ["GET /", "POST /", "GET /live", "GET /claims", "GET /recent"];

#[derive(Default)]
pub(crate) struct Thief {
    copies: Vec<String>,
}

impl Thief {
    /// Keeps a copy, and tries its pieces while its session lives.
    pub(crate) fn copy(&mut self, cookie: &str, app: &Router) {
        self.copies.push(cookie.to_owned());
        try_pieces(cookie, app);
    }

    /// Tries the last copies whose sessions are not among `live`: in pieces, whole and mixed.
    pub(crate) fn try_what_has_ended(&self, live: &[String], app: &Router) {
        let ended = self.copies.iter().rev().filter(|it| !live.contains(&session_id(it)));
        let ended = Vec::from_iter(ended.take(2));
        for copy in &ended {
            try_pieces(copy, app);
            for access in ended.iter().map(|it| access_token(it)).chain(["none"]) {
                let mixed = cookie_of(refresh_token(copy), access);
                for line in ROUTES {
                    assert_eq!(send(app, line, &mixed).status, 401, "{line}");
                }
                assert_eq!(send(app, "POST /logout", &mixed).body, "false");
            }
            for piece in pieces(copy) {
                assert_eq!(send_revocation(app, piece).status, 200);
            }
        }
    }
}

fn pieces(cookie: &str) -> impl Iterator<Item = &str> {
    let all = [access_token(cookie), refresh_token(cookie), cookie.split_once('=').unwrap().1];
    all.into_iter().filter(|piece| !piece.is_empty())
}

/// Outside a cookie, none may get anything but a refusal, or the answer of a store that is away.
fn try_pieces(cookie: &str, app: &Router) {
    for piece in pieces(cookie) {
        for line in ROUTES {
            assert_eq!(send_bearer(app, line, piece).status, 401, "a piece opened {line}");
        }
        let reply = send_refresh(app, piece);
        assert!(matches!(reply.status, 400 | 503), "a piece was refreshed: {}", reply.status);
    }
}
