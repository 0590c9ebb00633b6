//! The manual's recipes, run as they are printed.

mod accounts;
mod browsers;
#[path = "../../../crates/tokenwheel/tests/facade/browser/chromium.rs"]
#[expect(dead_code, reason = "the facade's tests use the rest")]
mod chromium;
mod handlers;
mod logout;
mod password;
mod streams;
mod tenant;
mod testing;
mod verifier;

use std::fs;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::Request;
use axum::response::Response;
use tokenwheel::testing::TestService;
use tokenwheel::{Claims, ClaimsBuilder, TokenService};
use tower::ServiceExt;

#[test]
fn the_manual_prints_the_recipes_that_are_tested_and_no_others() {
    let page = include_str!("../../../docs/recipes.md");
    let blocks = page.split("```").skip(1).step_by(2).filter(|block| !block.starts_with("sh\n"));
    let mut printed = Vec::from_iter(blocks.map(|block| block.split_once('\n').unwrap().1));
    let files =
        fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/recipes/printed")).unwrap();
    let mut tested =
        Vec::from_iter(files.map(|it| fs::read_to_string(it.unwrap().path()).unwrap()));
    printed.sort_unstable();
    tested.sort_unstable();
    assert_eq!(printed, tested);
}

/// sqlx's SQLite cannot be linked here, so `cargo xtask packages` runs that program.
#[test]
fn the_manuals_sample_for_sqlite_is_part_of_the_program_that_is_tested() {
    let (_, sample) = include_str!("../../../docs/storage.md").split_once("```rs\n").unwrap();
    let (sample, _) = sample.split_once("```").unwrap();
    assert!(include_str!("../../../xtask/consumers/sqlite.rs").contains(sample), "{sample}");
}

fn service() -> TokenService {
    TestService::new().tokens()
}

fn member() -> Claims {
    ClaimsBuilder::new().user("1").role("member").build().unwrap()
}

/// `line` is a method and a path.
async fn send(app: &Router, line: &str, (name, value): (&str, &str)) -> Response<String> {
    let (method, path) = line.split_once(' ').unwrap();
    let request = Request::builder().method(method).uri(path).header(name, value);
    let response = app.clone().oneshot(request.body(Body::empty()).unwrap()).await.unwrap();
    let (parts, body) = response.into_parts();
    let body = to_bytes(body, usize::MAX).await.unwrap();
    Response::from_parts(parts, String::from_utf8(body.into()).unwrap())
}
