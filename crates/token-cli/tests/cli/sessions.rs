use chrono::{TimeDelta, Utc};
use serde_json::json;
use tokenwheel::{ClaimsBuilder, Config, ManualClock};

use crate::support::Folder;

#[test]
fn an_empty_folder_is_all_that_a_session_needs() {
    let folder = Folder::initialized();
    let login = folder.run("login --user 1 --email a@b.c --role x --role y --permission p");
    assert_eq!(login.stderr, "");
    let (access, first) = login.pair();
    let claims = folder.run(&format!("verify {access}")).json();
    assert_eq!(
        json!([claims["sub"], claims["email"], claims["roles"], claims["perms"]]),
        json!(["user:1", "a@b.c", ["x", "y"], ["p"]])
    );

    let (access, second) = folder.run(&format!("refresh {first} --role z")).pair();
    let renewed = folder.run(&format!("verify --live {access}")).json();
    assert_eq!(json!([renewed["sub"], renewed["roles"]]), json!(["user:1", ["z"]]));

    let table = folder.run("sessions --user 1").done();
    let ids: Vec<_> = table.lines().map(|line| line.split(' ').next().unwrap()).collect();
    assert_eq!(json!(ids), json!(["ID", claims["sid"]]));
    assert_eq!(folder.run("sessions --subject user:1 --json").json()[0]["id"], claims["sid"]);

    assert_eq!(folder.run("revoke --user 1").done(), "1");
    assert_eq!(folder.run("sessions --user 1 --json").json(), json!([]));
    folder.run(&format!("refresh {second}")).refused("session was ended");
    folder.run(&format!("verify --live {access}")).refused("session was ended");
    folder.run(&format!("verify {access}")).done();
}

#[test]
fn each_refresh_rotates_and_the_first_replay_ends_the_session() {
    let (initialized, plain) = (Folder::initialized(), Folder::initialized());
    plain.write("tokenwheel.toml", "[auth.paseto]\nkey_path = 'tokenwheel.key'\nissuer = 'shop'");
    for folder in [initialized, plain] {
        let refresh = |token: &str| folder.run(&format!("refresh {token}"));
        let second = refresh(&folder.run("login --user 1").pair().1).pair().1;
        let third = refresh(&second).pair().1;
        refresh(&second).refused("used before");
        refresh(&third).refused("session was ended");
    }
}

#[test]
fn with_a_grace_period_a_retry_gets_the_same_successor() {
    let folder = Folder::initialized();
    let refresh = |token: &str| {
        let patient = [("TOKENWHEEL_SESSIONS__REUSE_GRACE_SECS", "3600")];
        folder.run_with(&format!("refresh {token}"), &patient).pair().1
    };
    let first = folder.run("login --user 1").pair().1;
    assert_eq!(refresh(&first), refresh(&first));
}

#[test]
fn logout_and_revoke_count_what_they_end() {
    let folder = Folder::initialized();
    let [first, second, _third] = [(); 3].map(|()| folder.run("login --client c").pair());
    assert_eq!(folder.run(&format!("logout {}", first.1)).done(), "1");
    assert_eq!(folder.run(&format!("logout {}", first.0)).done(), "0");
    folder.run("logout twr_nonsense").refused("malformed");

    let claims = folder.run(&format!("verify {}", second.0)).json();
    let id = claims["sid"].as_str().unwrap();
    assert_eq!(folder.run(&format!("revoke --user c --session {id}")).done(), "0");
    assert_eq!(folder.run(&format!("revoke --client c --session {id}")).done(), "1");
    assert_eq!(folder.run("revoke --subject client:c").done(), "1");
}

#[tokio::test]
async fn an_access_token_that_has_expired_logs_out_unless_it_is_not_ours() {
    let jwt = "[auth.jwt]\nalgorithm = 'ES256'\nprivate_key_path";
    for (algorithm, format) in [("v4.local", "[auth.paseto]\nkey_path"), ("ES256", jwt)] {
        let folder = Folder::empty();
        folder.run(&format!("keygen --alg {algorithm} --out a.key")).done();
        folder.run(&format!("keygen --alg {algorithm} --out b.key")).done();
        let tables =
            format!("[auth.tokens]\nissuer = 'shop'\naudience = 'api'\n{format} = 'a.key'");
        folder.write("tokenwheel.toml", tables);
        let config = Config::from_file(folder.path("tokenwheel.toml")).unwrap();
        let an_hour_ago = ManualClock::new(Utc::now() - TimeDelta::hours(1));
        let tokens = config.connect_with(|builder| builder.clock(an_hour_ago)).await.unwrap();
        let claims = ClaimsBuilder::new().user("1").build().unwrap();
        let token = tokens.login(&claims, &Default::default()).await.unwrap().access_token;
        folder.run(&format!("verify {token}")).refused("expired");

        let logout = format!("logout {token}");
        for (variable, reason) in [
            (("TOKENWHEEL_KEY_FILE", "b.key"), "signature"),
            (("TOKENWHEEL_TOKENS__ISSUER", "blog"), "issuer"),
            (("TOKENWHEEL_TOKENS__AUDIENCE", "orders"), "audience"),
        ] {
            folder.run_with(&logout, &[variable]).refused(reason);
        }
        assert_eq!([(); 2].map(|()| folder.run(&logout).done()), ["1", "0"]);
        assert_eq!(folder.run("sessions --user 1 --json").json(), json!([]));
    }
}

#[test]
fn minting_verifying_and_listing_keys_open_no_store() {
    let folder = Folder::initialized();
    let token = folder.run("mint --subject svc --ttl 60").done();
    let claims = folder.run(&format!("verify {token}")).json();
    assert_eq!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap(), 60);
    assert_eq!(folder.run("jwks").json(), json!({ "keys": [] }));
    assert_eq!(folder.files(), ["tokenwheel.key", "tokenwheel.toml"]);

    Folder::initialized().run(&format!("verify {token}")).refused("signature");
}

#[test]
fn claims_that_cannot_be_issued_are_a_failure_and_not_a_refusal() {
    let folder = Folder::initialized();
    folder.run("mint").failed("--user");
    folder.run("login --user 1 --client 2").failed("cannot be used with");
    folder.run("revoke --user=").failed("need a subject");
    folder.run("mint --user 1 --ttl 0").failed("--ttl");
    folder.run("mint --user 1 --ttl 18446744073709551615").failed("lifetime");
    folder.run(&format!("login --user {}", "x".repeat(300))).failed("255");

    let token = folder.run("login --user 1").pair().1;
    folder.run(&format!("refresh {token} --user 2")).failed("--user");
}

#[test]
fn a_login_takes_a_grant_that_a_refresh_can_only_narrow() {
    let folder = Folder::initialized();
    let (_, first) = folder
        .run(
            "login --user 1 --claim tenant=a=b --claim mfa=true --claim zip=007 --scope read \
             --scope write --lifetime 600 --max-lifetime 900 --grace 0",
        )
        .pair();
    folder.run(&format!("refresh {first} --scope admin")).failed("invalid scope");
    let narrowed = folder.run(&format!("refresh {first} --scope read"));
    assert_eq!(narrowed.json()["expires_in"], 300);
    let claims = folder.run(&format!("verify --live {}", narrowed.pair().0)).json();
    assert_eq!(
        json!([claims["tenant"], claims["mfa"], claims["zip"], claims["scope"]]),
        json!(["a=b", true, "007", "read"])
    );

    let grant = json!({
        "claims": { "mfa": true, "tenant": "a=b", "zip": "007" },
        "scope": "read write",
        "lifetime_secs": 600,
        "max_lifetime_secs": 900,
        "reuse_grace_secs": 0,
    });
    assert_eq!(folder.run("sessions --user 1 --json").json()[0]["grant"], grant);
    assert!(folder.run("sessions --user 1").done().ends_with(&grant.to_string()));
    folder.run(&format!("refresh {first}")).refused("used before");

    for (flag, cause) in [
        ("--claim exp=1", "`exp`"),
        ("--claim tenant", "NAME=VALUE"),
        ("--scope a\\b", "§3.3"),
        ("--lifetime 0", "`lifetime_secs` is 0"),
        ("--grace -1", "`reuse_grace_secs` is -1"),
        ("--max-lifetime 99999999999999999999", "--max-lifetime"),
    ] {
        folder.run(&format!("login --user 1 {flag}")).failed(cause);
    }
    assert_eq!(folder.run("sessions --user 1 --json").json(), json!([]));
}

#[test]
fn expire_claims_makes_access_tokens_stale_and_ends_no_session() {
    let folder = Folder::initialized();
    let (access, refresh) = folder.run("login --user 1 --role admin").pair();
    let other = folder.run("login --client 1").pair().0;
    let expired = folder.run("expire-claims --user 1");
    assert_eq!(expired.done(), "1");
    assert!(expired.stderr.starts_with("Using the turso store"), "{expired:?}");
    folder.run(&format!("verify --live {access}")).refused("stale");
    folder.run(&format!("verify {access}")).done();
    folder.run(&format!("verify --live {other}")).done();

    let access = folder.run(&format!("refresh {refresh} --role member")).pair().0;
    assert_eq!(folder.run(&format!("verify --live {access}")).json()["roles"], json!(["member"]));
    for (subject, count) in [("--subject 1", "1"), ("--client 1", "1"), ("--user 2", "0")] {
        assert_eq!(folder.run(&format!("expire-claims {subject}")).done(), count);
    }
    folder.run("expire-claims").failed("--user");
}
