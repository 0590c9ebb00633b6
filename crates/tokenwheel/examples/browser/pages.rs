//! The HTML. maud escapes every value.

use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, REFERRER_POLICY};
use axum::response::{Html, IntoResponse, Response};
use chrono::{DateTime, Utc};
use maud::{DOCTYPE, Markup, html};
use tokenwheel::{Claims, Session};

pub(crate) const MIN_PASSWORD_CHARS: usize = 12;

pub(crate) fn login(username: &str, has_failed: bool) -> Response {
    let body = html! {
        h1 { "Log in" }
        p.quiet { "Try " code { "alice" } " with " code { "alice-password" } "." }
        @if has_failed { p.error role="alert" { "Wrong name or password." } }
        // Without an `action`, the form keeps the way back that is in the query.
        form.login method="post" {
            label for="username" { "Name" }
            input #username name="username" value=(username) autocomplete="username"
                autocapitalize="none" required autofocus;
            label for="password" { "Password" }
            input #password name="password" type="password" autocomplete="current-password" required;
            label.check { input name="remember" type="checkbox"; "Remember me for 30 days" }
            button.primary { "Log in" }
        }
        p.next { a href="/forgot" { "Forgot your password?" } }
    };
    page("Log in", body)
}

pub(crate) fn forgot() -> Response {
    let body = html! {
        h1 { "Reset your password" }
        p.quiet { "We will mail you a link." }
        form.login method="post" {
            label for="username" { "Name" }
            input #username name="username" autocomplete="username" autocapitalize="none"
                required autofocus;
            button.primary { "Send the link" }
        }
        p.next { a href="/login" { "Back to the login" } }
    };
    page("Reset your password", body)
}

pub(crate) fn link_sent() -> Response {
    let text = "If that account exists, a link is on its way. It works once, for 15 minutes. \
        This example prints its mail to the terminal.";
    notice("Check your mail", text, ("/login", "Back to the login"))
}

pub(crate) fn new_password(token: &str, problem: Option<&str>) -> Response {
    let body = html! {
        h1 { "Choose a new password" }
        p.quiet { "This signs you out on every device." }
        @if let Some(problem) = problem { p.error role="alert" { (problem) } }
        form.login method="post" action="/reset" {
            input name="token" type="hidden" value=(token);
            label for="password" { "New password, of " (MIN_PASSWORD_CHARS) " characters or more" }
            input #password name="password" type="password" autocomplete="new-password"
                minlength=(MIN_PASSWORD_CHARS) required autofocus;
            button.primary { "Change the password" }
        }
    };
    page("Choose a new password", body)
}

pub(crate) fn link_spent() -> Response {
    let text = "It has expired, was used, or was replaced by a newer one.";
    notice("This link no longer works", text, ("/forgot", "Ask for a new link"))
}

pub(crate) fn password_changed() -> Response {
    notice("Your password is changed", "You are signed out on every device.", ("/login", "Log in"))
}

fn notice(title: &str, text: &str, (path, label): (&str, &str)) -> Response {
    page(title, html! { h1 { (title) } p.quiet { (text) } p.next { a href=(path) { (label) } } })
}

pub(crate) fn devices(user: &Claims, mut sessions: Vec<Session>) -> Response {
    let is_this = |session: &Session| user.sid.as_ref() == Some(&session.id);
    sessions.sort_by_key(|session| !is_this(session));
    let body = html! {
        h1 { "Your devices" }
        p.quiet { "Signed in as " strong { (user.username.as_ref().unwrap_or(&user.sub)) } "." }
        ul { @for session in &sessions { (device(session, is_this(session))) } }
    };
    page("Your devices", body)
}

fn device(session: &Session, is_this: bool) -> Markup {
    let agent = session.metadata.user_agent.as_deref().unwrap_or_default();
    let sign_out = match is_this {
        true => "/logout".to_owned(),
        false => format!("/devices/{}/sign-out", session.id),
    };
    html! {
        li {
            div {
                h2 title=(agent) { (name_of(agent)) @if is_this { " " span.badge { "This device" } } }
                p.quiet {
                    @if let Some(address) = &session.metadata.ip_address { (address) " · " }
                    (ago(session.last_used_at))
                }
            }
            form method="post" action=(sign_out) { button { "Sign out" } }
        }
    }
}

/// Most user agents name several browsers and systems, so the order matters.
fn name_of(agent: &str) -> String {
    let find = |known: &[(&str, &'static str)]| {
        known.iter().find(|(mark, _)| agent.contains(mark)).map(|(_, name)| *name)
    };
    let browsers =
        [("Edg", "Edge"), ("Firefox", "Firefox"), ("Chrome", "Chrome"), ("Safari", "Safari")];
    let systems = [
        ("Android", "Android"),
        ("iPhone", "iPhone"),
        ("Mac OS", "macOS"),
        ("Windows", "Windows"),
        ("Linux", "Linux"),
    ];
    match find(&browsers).zip(find(&systems)) {
        Some((browser, system)) => format!("{browser} on {system}"),
        None if agent.is_empty() => "Unknown device".to_owned(),
        None => agent.chars().take(80).collect(),
    }
}

fn ago(time: DateTime<Utc>) -> String {
    match (Utc::now() - time).num_minutes() {
        ..2 => "just now".to_owned(),
        minutes @ ..120 => format!("{minutes} minutes ago"),
        minutes @ ..2880 => format!("{} hours ago", minutes / 60),
        minutes => format!("{} days ago", minutes / 1440),
    }
}

fn page(title: &str, body: Markup) -> Response {
    let markup = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · tokenwheel" }
                link rel="icon" href="data:,";
                link rel="stylesheet" href="/style.css";
            }
            body { header { "tokenwheel" } main { (body) } }
        }
    };
    let policy = "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; \
        frame-ancestors 'none'";
    let headers = [
        (CONTENT_SECURITY_POLICY, policy),
        (CACHE_CONTROL, "no-store"),
        // This keeps a link's token out of `Referer`. With `no-referrer`, a form would be sent with
        // `Origin: null`, which fails the CSRF check over plain HTTP.
        (REFERRER_POLICY, "strict-origin"),
    ];
    (headers, Html(markup.into_string())).into_response()
}
