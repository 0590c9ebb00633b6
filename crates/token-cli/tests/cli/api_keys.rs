use chrono::{DateTime, TimeDelta, Utc};
use serde_json::{Value, json};
use tokenwheel::{ApiKeyVerifier, ClaimsBuilder, Refusal, Session};

use crate::support::{Folder, Run};

/// That of a service with the folder's config. It takes the scope `read`.
pub(crate) async fn verifier(folder: &Folder) -> ApiKeyVerifier {
    let tokens = tokenwheel::connect(folder.path("tokenwheel.toml")).await.unwrap();
    let load = |session: Session| async {
        ClaimsBuilder::new().subject(session.subject).role("admin").build().map(Some)
    };
    ApiKeyVerifier::new(tokens, load).scope("read")
}

fn lifetime(key: &Value) -> Option<TimeDelta> {
    let time = |name| key[name].as_str().map(|it| it.parse::<DateTime<Utc>>().unwrap());
    Some(time("expires_at")? - time("created_at").unwrap())
}

#[tokio::test]
async fn a_service_accepts_a_key_until_its_owner_revokes_it() {
    let folder = Folder::initialized();
    let line = "api-key create --user 1 --name backup --scope read --scope write --claim tenant=7";
    let (key, service) = (folder.run(line).done(), verifier(&folder).await);
    let claims = service.verify(&key).await.unwrap();
    assert!(claims.sub == "user:1" && claims.has_role("admin") && claims.has_scope("write"));
    assert_eq!(claims.custom["tenant"], 7);

    let (array, table) =
        (folder.run("api-key list --user 1 --json"), folder.run("api-key list --user 1").done());
    let id = array.json()[0]["id"].as_str().unwrap().to_owned();
    assert_eq!(claims.sid.as_ref(), Some(&id));
    let [headings, row] = table.lines().collect::<Vec<_>>()[..] else { panic!("{table}") };
    for (heading, cell) in
        [("ID", &*id), ("NAME", "backup"), ("PREFIX", &key[..10]), ("GRANT", r#"{"claims""#)]
    {
        assert_eq!(headings.find(heading), row.find(cell), "{table}");
    }
    assert!(!table.contains(&key[..11]) && !array.stdout.contains(&key[..11]));
    assert_eq!(folder.run("sessions --user 1 --json").json(), json!([]));

    assert_eq!(folder.run(&format!("api-key revoke --user 2 {id}")).done(), "0");
    service.verify(&key).await.unwrap();
    let revoke = folder.run(&format!("api-key revoke --user 1 {id}"));
    assert!(revoke.done() == "1" && revoke.stderr.contains("tokenwheel.db"), "{revoke:?}");
    assert_eq!(service.verify(&key).await.unwrap_err().refusal(), Some(Refusal::SessionEnded));
    assert_eq!(folder.run(&format!("api-key revoke --user 1 {id}")).done(), "0");
    assert_eq!(folder.run("api-key list --user 1 --json").json(), json!([]));
}

#[test]
fn a_key_lasts_90_days_unless_told_otherwise() {
    let folder = Folder::initialized();
    for (user, flags, expected) in [
        (1, "", Some(90 * 86_400)),
        (2, "--lifetime 3600", Some(3600)),
        (3, "--never-expires", None),
    ] {
        folder.run(&format!("api-key create --user {user} --name a {flags}")).done();
        let key = &folder.run(&format!("api-key list --user {user} --json")).json()[0];
        // The two times are read from the clock one after the other.
        let minutes = lifetime(key).map(|it| (it.num_seconds() + 30) / 60);
        assert_eq!(minutes, expected.map(|seconds| seconds / 60), "{flags}");
        let table = folder.run(&format!("api-key list --user {user}")).done();
        assert_eq!(table.contains("never"), expected.is_none(), "{table}");
    }
}

#[test]
fn a_key_that_cannot_be_made_names_the_cause() {
    let folder = Folder::initialized();
    for (flags, cause) in [
        ("", "--name"),
        ("--name=", "name is empty"),
        ("--name a --lifetime 0", "lifetime"),
        ("--name a --lifetime -5", "--lifetime"),
        ("--name a --lifetime 18446744073709551615", "1000 years"),
        ("--name a --lifetime 60 --never-expires", "--never-expires"),
        ("--name a --claim sub=2", "sub"),
        ("--name a --grace 5", "--grace"),
    ] {
        folder.run(&format!("api-key create --user 1 {flags}")).failed(cause);
    }
    let most = [("TOKENWHEEL_SESSIONS__MAX_API_KEYS", "1")];
    folder.run_with("api-key create --user 1 --name a", &most).done();
    folder.run_with("api-key create --user 1 --name b", &most).failed("max_api_keys");
}

#[test]
fn a_key_is_no_other_kind_of_token() {
    let folder = Folder::initialized();
    let key = folder.run("api-key create --user 1 --name a").done();
    for command in ["verify", "verify --live", "refresh", "one-time redeem --purpose p"] {
        let run = folder.run(&format!("{command} {key}"));
        run.refused("token refused");
        assert!(!run.stderr.contains(&key[10..]), "{run:?}");
    }
}

#[test]
fn control_characters_in_a_name_reach_no_terminal() {
    let (folder, name) = (Folder::initialized(), "a\x1b[2J\n\u{9b}\u{202e}é");
    Run::of(folder.command("api-key create --user 1 --name").arg(name)).done();
    let table = folder.run("api-key list --user 1").done();
    assert!(table.contains(r"a\u{1b}[2J\n\u{9b}\u{202e}é"), "{table}");
    let run = folder.run("api-key list --user 1 --json");
    assert_eq!(run.json()[0]["name"], name);
    assert!(!run.done().contains(['\x1b', '\u{9b}', '\u{202e}']));
}

#[test]
fn revoking_a_subject_ends_its_keys_unless_they_are_spared() {
    let folder = Folder::initialized();
    folder.run("api-key create --user 1 --name a").done();
    for (flag, ended, left) in [("--keep-api-keys", "2", 1), ("", "3", 0)] {
        folder.run("login --user 1").pair();
        let token = folder.run("one-time issue --user 1 --purpose p").done();
        assert_eq!(folder.run(&format!("revoke --user 1 {flag}")).done(), ended);
        folder.run(&format!("one-time redeem --purpose p {token}")).refused("revoked");
        let keys = folder.run("api-key list --user 1 --json").json();
        assert_eq!(keys.as_array().unwrap().len(), left);
    }
    folder.run("revoke --user 1 --session s --keep-api-keys").failed("--keep-api-keys");
}
