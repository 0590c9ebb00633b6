use chrono::{TimeDelta, Utc};
use serde_json::json;

use crate::support::{Folder, Run};

#[test]
fn only_the_latest_token_is_redeemed_once_and_for_its_purpose() {
    let folder = Folder::initialized();
    let [replaced, token] =
        [(); 2].map(|()| folder.run("one-time issue --user 1 --purpose reset").done());
    folder.run(&format!("one-time redeem --purpose reset {replaced}")).refused("replaced");
    folder.run(&format!("one-time redeem --purpose invite {token}")).refused("another kind");
    for command in ["verify", "refresh"] {
        folder.run(&format!("{command} {token}")).refused("token refused");
    }

    let piped = folder.pipe(format!("{token}\n").as_bytes(), "one-time redeem --purpose reset -");
    assert_eq!(piped.json(), json!({ "subject": "user:1", "data": null }));
    folder.run(&format!("one-time redeem --purpose reset {token}")).refused("was used");
}

#[test]
fn data_is_json_if_it_parses_and_reaches_no_terminal() {
    let (folder, text) = (Folder::initialized(), "a\x1b[2J\u{9b}\u{202e}");
    for (given, data) in [(r#"{"team": 7}"#, json!({ "team": 7 })), (text, json!(text))] {
        let mut issue = folder.command("one-time issue --subject a@example.com --purpose p --data");
        let token = Run::of(issue.arg(given)).done();
        let run = folder.run(&format!("one-time redeem --purpose p {token}"));
        assert_eq!(run.json(), json!({ "subject": "a@example.com", "data": data }));
        assert!(!run.done().contains(['\x1b', '\u{9b}', '\u{202e}']));
    }
}

#[tokio::test]
async fn a_token_lasts_15_minutes_unless_told_otherwise() {
    let folder = Folder::initialized();
    let service = tokenwheel::connect(folder.path("tokenwheel.toml")).await.unwrap();
    for (flags, minutes) in [("", 15), ("--lifetime 7200", 120)] {
        let before = Utc::now();
        let token = folder.run(&format!("one-time issue --user 1 --purpose p {flags}")).done();
        let expiry = service.peek_one_time_token("p", &token).await.unwrap().expires_at;
        assert!((before..Utc::now()).contains(&(expiry - TimeDelta::minutes(minutes))), "{flags}");
    }
}

#[test]
fn a_token_that_cannot_be_issued_names_the_cause() {
    let folder = Folder::initialized();
    for (flags, cause) in [
        ("", "--purpose"),
        ("--purpose=", "purpose is empty"),
        ("--purpose p --lifetime 0", "lifetime"),
        (&format!("--purpose p --data {}", "x".repeat(2047)), "2048"),
    ] {
        folder.run(&format!("one-time issue --user 1 {flags}")).failed(cause);
    }
}
