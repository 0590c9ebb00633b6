//! Requests and replies that a network holds back or loses.

use std::sync::mpsc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use chrono::TimeDelta;
use tokenwheel::EventKind;
use tokio::sync::oneshot;

use super::{Chromium, Site, log_in};

/// What is held back goes on when this is dropped.
pub(super) type Hold = oneshot::Sender<()>;

/// Holds a request for `?slow` back before the application sees it, and then its reply.
pub(super) async fn network(
    State(holds): State<mpsc::Sender<Hold>>,
    request: Request,
    next: Next,
) -> Response {
    // Chromium asks for it at a time of its own, which would be one more refresh.
    if request.uri() == "/favicon.ico" {
        return Response::default();
    }
    let is_slow = request.uri().query() == Some("slow");
    let wait = async || {
        let (hold, release) = oneshot::channel();
        if is_slow && holds.send(hold).is_ok() {
            _ = release.await;
        }
    };
    wait().await;
    let response = next.run(request).await;
    wait().await;
    response
}

impl Site {
    fn next_hold(&self) -> Hold {
        self.holds.recv_timeout(Duration::from_secs(90)).unwrap()
    }

    /// A browser whose access token has expired, and which has sent a slow request since.
    fn with_slow_request(&self) -> (Chromium, Hold) {
        let browser = self.browser("a", &[]);
        log_in(&browser);
        // This page has no policy against scripts.
        browser.open(&format!("{}/api/me", self.url));
        self.clock.advance(TimeDelta::hours(1));
        browser.evaluate(
            "void fetch('/api/me?slow', { signal: (window.slow = new AbortController()).signal })
                .then(it => window.outcome = it.status, it => window.outcome = it.name)",
        );
        (browser, self.next_hold())
    }

    fn stays_signed_in(&self, browser: &Chromium) {
        for _ in 0..3 {
            self.clock.advance(TimeDelta::hours(1));
            assert!(self.is_signed_in(browser));
        }
        assert_eq!(self.count(EventKind::ReuseDetected), 0);
    }
}

fn lose_reply(browser: &Chromium) {
    browser.evaluate("slow.abort()");
    browser.wait_until("window.outcome == 'AbortError'");
}

#[test]
#[ignore = "needs Chromium; run `cargo xtask test`"]
fn a_browser_that_lost_its_new_cookie_stays_signed_in() {
    let site = Site::start();
    let (browser, request) = site.with_slow_request();
    drop(request);
    let _reply = site.next_hold();
    lose_reply(&browser);

    site.stays_signed_in(&browser);
    assert_eq!([EventKind::Rotated, EventKind::RetryTolerated].map(|it| site.count(it)), [3, 1]);
}

#[test]
#[ignore = "needs Chromium; run `cargo xtask test`"]
fn a_late_request_with_the_old_cookie_may_race_the_next_refresh_and_lose_its_reply() {
    for is_lost in [true, false] {
        let site = Site::start();
        let (browser, request) = site.with_slow_request();
        let fetch = || browser.evaluate("fetch('/api/me').then(it => it.status)");
        assert_eq!(fetch(), 200);

        site.clock.advance(TimeDelta::minutes(14));
        drop(request);
        let reply = site.next_hold();
        assert_eq!(site.count(EventKind::RetryTolerated), 1);
        site.clock.advance(TimeDelta::minutes(2));
        assert_eq!(fetch(), 200);

        if is_lost {
            lose_reply(&browser);
        } else {
            drop(reply);
            browser.wait_until("window.outcome == 200");
        }
        site.stays_signed_in(&browser);
    }
}
