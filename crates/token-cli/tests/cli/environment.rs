//! Settings as platforms hand them over.

use crate::support::{Folder, utf16};

#[test]
fn no_file_is_needed_beside_the_environment_and_mounted_secrets() {
    let folder = Folder::empty();
    folder.run("keygen --alg ES256 --out key").done();
    folder.write("url", utf16("mounted.db\n"));
    let variables = [
        ("TOKENWHEEL_KEY_FILE", "key"),
        ("TOKENWHEEL_JWT__ALGORITHM", "ES256"),
        ("TOKENWHEEL_STORAGE__URL_FILE", "url"),
    ];
    let login = folder.run_with("login --user 1", &variables);
    assert_eq!((&*login.stderr, folder.path("mounted.db").exists()), ("", true));
    folder.run_with("keys rotate", &variables).done();
    folder.run_with(&format!("verify --live {}", login.pair().0), &variables).done();
    folder.run_with("--config typo.toml jwks", &variables).failed("typo.toml");
}

#[test]
fn a_key_file_wins_over_the_configs_key() {
    let (folder, other) = (Folder::initialized(), Folder::initialized());
    let key = other.path("tokenwheel.key");
    let token =
        folder.run_with("mint --user 1", &[("TOKENWHEEL_KEY_FILE", key.to_str().unwrap())]).done();
    other.run(&format!("verify {token}")).done();
    folder.run(&format!("verify {token}")).refused("signature");
}

#[test]
fn a_secret_that_did_not_arrive_is_an_error_that_repeats_nothing() {
    let folder = Folder::initialized();
    folder.write("empty", "\n");
    folder.write("two", "hunter2\nhunter2");
    let (url, url_file) = ("TOKENWHEEL_STORAGE__URL", "TOKENWHEEL_STORAGE__URL_FILE");
    for (variables, cause) in [
        (&[("TOKENWHEEL_KEY_FILE", "")][..], "empty"),
        (&[("TOKENWHEEL_KEY_FILE", "missing")], "missing"),
        (&[("TOKENWHEEL_KEY", "op://hunter2/jwt/password")], "reference"),
        (&[(url_file, "empty")], "empty"),
        (&[(url_file, "two")], "several lines"),
        (&[(url_file, "postgres://me:hunter2@127.0.0.1/app")], "cannot read"),
        (&[(url, "a.db"), (url_file, "empty")], "keep one"),
        (&[(url, "\"postgres://me:hunter2@127.0.0.1/app\"")], "must start with"),
        (&[(url, "${{ secrets.hunter2 }}")], "placeholder"),
    ] {
        let run = folder.run_with("login --user 1", variables);
        run.failed(cause);
        assert!(!run.stderr.contains("hunter2"), "{run:?}");
    }
}

#[test]
fn a_variable_without_effect_is_warned_of_but_not_those_of_kubernetes() {
    let folder = Folder::initialized();
    for name in ["TOKENWHEEL_DATABASE_URL", "TOKENWHEEL_SECRET_KEY", "TOKENWHEEL_PORT"] {
        let run = folder.run_with("jwks", &[(name, "hunter2")]);
        run.done();
        assert!(run.stderr.contains(&format!("{name} is ignored")), "{run:?}");
        assert!(!run.stderr.contains("hunter2"), "{run:?}");
    }
    for name in ["PORT", "DB_PORT", "SERVICE_HOST", "DB_SERVICE_PORT_HTTP", "PORT_80_TCP_ADDR"] {
        let run = folder.run_with("jwks", &[(&format!("TOKENWHEEL_{name}"), "tcp://10.0.0.1:80")]);
        assert_eq!(run.stderr, "", "{name}");
    }
}
