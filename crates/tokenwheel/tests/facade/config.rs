//! Reading configs as people write and save them.

use std::path::Path;

use tokenwheel::{Config, Remedy};

const CLEAN: &str = r#"[auth.tokens]
access_token_lifetime_secs = 600
issuer = "https://é.example"
audience = "api"
include_jti = false

[auth.paseto]
version = "v4"
purpose = "public"
key_path = "keys/now.key"
issuer = "paseto issuer"
audience = "paseto audience"

[auth.jwt]
private_key_path = "jwt.pem"
algorithm = "ES256"
issuer = "jwt issuer"
audience = "jwt audience"

[auth.refresh_tokens]
enabled = false
lifetime_secs = 3600
rotate_on_refresh = false
detect_reuse = false
storage = "redis"

[auth.storage]
url = "redis://:hunter2@localhost"
auth_token = "hunter3"
prefix = "app"
timeout_ms = 250

[auth.sessions]
reuse_grace_secs = 10
max_lifetime_secs = 86400
max_per_user = 3
max_api_keys = 7

[auth.verify]
leeway_secs = 30
key_paths = ["old.pub", "next.pub"]
reload_secs = 3
cache_bytes = 1000
max_staleness_ms = 500
jwks_url = "https://auth.example/keys"
required_claims = { token_use = "access", verified = true, version = 2 }
issuers = ["https://a.example", "CN=b, O=c"]
audiences = ["api://orders"]
claim_names = { scope = "scp", roles = "/realm_access/roles" }
required_any_claim = ["scope", "roles"]
require_at_jwt = true
application_checks_cnf = true
"#;

fn read(folder: &Path, bytes: impl AsRef<[u8]>) -> Result<Config, tokenwheel::Error> {
    std::fs::write(folder.join("app.toml"), bytes).unwrap();
    Config::from_file(folder.join("app.toml"))
}

/// The whole of an error, in both of the ways that it reaches a log.
fn problem(text: &str) -> String {
    let error = Config::from_toml(text).unwrap_err();
    assert_eq!(error.remedy(), Remedy::FixConfiguration);
    format!("{error} {error:?}")
}

#[test]
fn every_key_reaches_its_field() {
    let config = Config::from_toml(CLEAN).unwrap();
    let read = serde_json::json!({ "auth": {
        "tokens": config.tokens,
        "paseto": config.paseto,
        "jwt": config.jwt,
        "refresh_tokens": config.refresh_tokens,
        "storage": config.storage,
        "sessions": config.sessions,
        "verify": config.verify,
    }});
    assert_eq!(read, toml::from_str::<serde_json::Value>(CLEAN).unwrap());
}

#[test]
fn a_format_is_on_once_its_table_is_named() {
    let config = Config::from_toml("[auth.jwt]").unwrap();
    assert_eq!((config.paseto, config.jwt), (None, Some(Default::default())));
}

#[test]
fn a_file_as_people_save_it_reads_like_the_clean_one() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let marked = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let surrounded = format!(
        "title = 'app'\n[storage]\nurl = 1\n[auth]\nenabled = true\n[auth.password]\ncost = 3\n\
         {CLEAN}\n[[auth.providers]]\nissuer = 7"
    );
    let saved: [(&str, Vec<u8>); 11] = [
        ("BOM and CRLF", marked.clone().into()),
        ("two BOMs", format!("\u{feff}{marked}").into()),
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("names in other case", CLEAN.replace("ES", "es").replace("public", "Public").into()),
        ("keys in other case", CLEAN.replace("auth.s", "Auth.S").replace("_secs", "_SECS").into()),
        ("hyphens", CLEAN.replace("refresh_tokens", "refresh-tokens").into()),
        ("stray spaces", CLEAN.replace("= \"", "=  \" ").replace("\"\n", " \" \n\t").into()),
        ("quoted numbers", CLEAN.replace("= 600", "= \"600\"").replace("= 3\n", "= '3'\n").into()),
        ("quoted flags", CLEAN.replace("false", "\"False\"").into()),
        ("the application's tables", surrounded.into()),
    ];

    let folder = tempfile::tempdir().unwrap();
    let whole = |config: Config| (format!("{config:?}"), config.storage);
    let clean = whole(read(folder.path(), CLEAN).unwrap());
    for (how, bytes) in saved {
        assert_ne!(bytes, CLEAN.as_bytes(), "{how}");
        let config = read(folder.path(), bytes).unwrap_or_else(|error| panic!("{how}: {error}"));
        assert_eq!(whole(config), clean, "{how}");
    }
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (table, line, cause) in [
        ("tokens", "lifetime = 1", "no key `lifetime`; its keys are access_token_lifetime_secs"),
        ("storage", "storage = 'redis'", "belongs in [auth.refresh_tokens]"),
        ("tokens", "access_token_lifetime_secs = 0", "`access_token_lifetime_secs` is 0"),
        ("refresh_tokens", "lifetime_secs = -1", "`lifetime_secs` is -1"),
        ("refresh_tokens", "lifetime_secs = 9223372036854775807", "1000 years"),
        (
            "refresh_tokens",
            "lifetime_secs = 99999999999999999999",
            "`lifetime_secs` is out of range",
        ),
        ("refresh_tokens", "lifetime_secs = '7d'", "whole number"),
        ("refresh_tokens", "lifetime_secs = 1.5", "whole number"),
        ("refresh_tokens", "enabled = 'maybe'", "`enabled` must be true or false"),
        ("refresh_tokens", "storage = 'mysql'", r#"one of "turso", "redis""#),
        ("storage", "timeout_ms = -5", "`timeout_ms` is out of range"),
        ("storage", "url = ' '", "`url` is empty"),
        ("sessions", "max_per_user = 0", "`max_per_user` is 0"),
        ("verify", "leeway_secs = 301", "from 0 to 300"),
        ("verify", "key_paths = [1]", "`key_paths` must be path"),
        ("tokens", "audience = ['a', 'b']", "`audience` must be a string"),
        ("verify", "audiences = ['a', ' ']", "`audiences` has an empty text"),
        ("verify", "audiences = ''", "`audiences` is empty"),
        ("verify", "issuers = 'a,,b'", "`issuers` has an empty text"),
        ("verify", "issuers = [1]", "`issuers` must be a string"),
        ("verify", "issuers = 'a b'", "only commas"),
        ("verify", "issuers = 'a;b'", "only commas"),
        ("verify", "issuers = '[a, b]'", "only commas"),
        ("verify", "claim_names = 'scope=scp'", "`claim_names` must be a map"),
        ("verify", "claim_names = { roles = ['a', 'b'] }", "`claim_names` must be a string"),
        ("verify", "claim_names = { role = 'a' }", "`claim_names` has no key `role`; its keys are"),
        ("verify", "claim_names = { sub = 'a', SUB = 'b' }", "`claim_names` has a key twice"),
        ("verify", "claim_names = { sub = ' ' }", "`claim_names.sub` is empty"),
        (
            "verify",
            "claim_names = { roles = '/a~2' }",
            "`claim_names.roles` is a JSON pointer with",
        ),
        ("verify", "claim_names = { roles = '/a~' }", "bad escape"),
        ("verify", "claim_names = { roles = '/a~~0' }", "bad escape"),
        ("verify", "claim_names = { roles = '/https://a/roles' }", "empty step"),
        ("jwt", "algorithm = 'none'", "`algorithm` must be one of"),
        ("jwt", "issuer = 5", "`issuer` must be a string"),
        ("paseto", "```", "not valid TOML"),
        ("paseto", "purpose = “local”", "not valid TOML"),
        ("paseto", "purpose\u{a0}= 'local'", "not valid TOML"),
        ("paseto", r#"key_path = "C:\keys\a.key""#, "escape"),
        ("paseto", "\"\\u001b[2J\" = 1", r"`\u{1b}[2J`"),
    ] {
        let problem = problem(&format!("# ours\n[auth.{table}]\n{line}\n"));
        assert!(problem.starts_with("line 3: ") && problem.contains(cause), "{problem}");
    }
    assert!(problem("[auth]\nstorage = 'redis'").starts_with("line 2: `auth.storage` must be a"));
    assert!(problem("[auth.storage]\nurl = 'a'\nURL = 'b'").starts_with("line 3: `url` is set tw"));
}

#[test]
fn no_error_and_no_debug_output_quotes_a_secret() {
    let long = "hunter2".repeat(7);
    for text in [
        "[auth.storage]\nurl = \"redis://:hunter2@host",
        "[auth.storage]\nurl = redis://:hunter2@host",
        "[auth.storage]\nurl = 'hunter2'\nurl = 'hunter2'",
        "[auth.storage]\nuri = 'redis://:hunter2@host'",
        "[auth.storage]\ntimeout_ms = 'hunter2'",
        "[auth.refresh_tokens]\nstorage = 'redis://:hunter2@host'",
        "[auth]\nstorage = 'redis://:hunter2@host'",
        "[database]\npassword = hunter2",
        "[auth.jwt]\nprivate_key_path = '-----BEGIN PRIVATE KEY----- hunter2'",
        &format!("[auth.paseto]\nkey_path = 'k4.local.{long}'"),
        &format!("[auth.paseto]\n{long} = 1"),
        &format!("[auth.verify]\nclaim_names.{long} = 'a'"),
        "[auth.verify]\nclaim_names.sub = '/hunter2~'",
    ] {
        assert!(!problem(text).contains("hunter2"), "{}", problem(text));
    }
    assert!(!format!("{:?}", Config::from_toml(CLEAN).unwrap()).contains("hunter"));
}

#[test]
fn key_paths_start_at_the_files_folder() {
    let (folder, elsewhere) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let (folder, absolute) = (folder.path(), elsewhere.path().join("b.pub"));
    let text = format!(
        "[auth.paseto]\n[auth.jwt]\nprivate_key_path = 'k/a.pem'\n\
         [auth.verify]\nkey_paths = ['a.pub', '{}']",
        absolute.display()
    );
    let config = read(folder, text).unwrap();
    assert_eq!(config.paseto.unwrap().key_path, Path::new(""));
    assert_eq!(config.jwt.unwrap().private_key_path, folder.join("k/a.pem"));
    assert_eq!(config.verify.key_paths, [folder.join("a.pub"), absolute]);
}

#[test]
fn a_file_that_cannot_be_read_is_named_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let missing = Config::from_file(folder.path().join("app.toml")).unwrap_err();
    assert!(std::error::Error::source(&missing).is_some());

    assert!(read(folder.path(), "#".repeat(1 << 20)).is_ok());
    let large = read(folder.path(), "#".repeat((1 << 20) + 1)).unwrap_err();
    let latin1 = read(folder.path(), b"[auth.tokens]\nissuer = 'caf\xe9'\n").unwrap_err();
    for (error, cause) in [(missing, "cannot read"), (large, "1 MiB"), (latin1, "line 2: the text")]
    {
        let error = error.to_string();
        assert!(error.contains("app.toml") && error.contains(cause), "{error}");
    }
}

#[test]
fn where_storage_is_not_set_the_url_chooses_the_store() {
    for (url, store) in [
        ("postgresql://db/app", "postgres"),
        ("jdbc:postgresql://db/app", "postgres"),
        ("host=db dbname=app", "postgres"),
        ("rediss+cluster://a,b", "redis"),
        ("valkeys://cache", "redis"),
        ("cache:6380,password=a,ssl=True", "redis"),
        ("dbname=app", "postgres"),
        ("unix:///run/redis.sock", "redis"),
        ("libsql://db", "turso"),
        ("postgres.db", "turso"),
    ] {
        let config = Config::from_toml(&format!("[auth.storage]\nurl = '{url}'")).unwrap();
        assert_eq!(config.refresh_tokens.storage, store, "{url}");
    }
}

/// Holds that these are the settings that the next two tests spell in many ways.
#[track_caller]
fn assert_reads_other_issuers(config: &Config) {
    let verify = serde_json::json!(config.verify);
    let names = serde_json::json!({ "scope": "scp", "roles": "/a/b" });
    assert_eq!(verify["issuers"], serde_json::json!(["https://a.example/"]));
    assert_eq!(verify["audiences"], serde_json::json!(["x", "api://y"]));
    assert_eq!(verify["claim_names"], names);
}

#[test]
fn the_settings_for_other_issuers_read_the_same_in_each_form() {
    for lists in [
        "issuers = ['https://a.example/']\naudiences = [\n  'x',\n  ' api://y ',\n]",
        "issuers = 'https://a.example/'\naudiences = 'x, api://y'",
    ] {
        for names in [
            "claim_names = { scope = 'scp', roles = '/a/b' }",
            "claim_names.scope = 'scp'\nclaim_names.roles = '/a/b'",
            "[auth.verify.Claim-Names]\nScope = ' scp'\nROLES = '/a/b '",
        ] {
            let text = format!("[auth.verify]\n{lists}\n{names}");
            assert_reads_other_issuers(&Config::from_toml(&text).unwrap());
        }
    }
    let by_address = Config::from_toml("[auth.verify]\nissuers = 'https://[fd00::1]:8443'");
    assert_eq!(by_address.unwrap().verify.issuers.unwrap(), ["https://[fd00::1]:8443"]);
    let unset = serde_json::json!(Config::default().verify);
    assert!(["issuers", "audiences", "claim_names"].iter().all(|key| unset.get(key).is_none()));
}

/// A test cannot change its own environment, so it runs again as a child.
#[test]
fn the_settings_for_other_issuers_come_from_variables_and_their_files() {
    if std::env::var_os("IS_THE_CHILD").is_some() {
        return assert_reads_other_issuers(&Config::from_env().unwrap());
    }
    let folder = tempfile::tempdir().unwrap();
    let names = "{ scope = \"scp\", roles = \"/a/b\" }";
    for (suffix, values) in [
        ("", ["https://a.example/", "x,api://y", names]),
        ("", ["['https://a.example/']", r#"["x", "api://y"]"#, names]),
        ("_FILE", ["https://a.example/\r\n", "[\n'x',\n'api://y'\n]\n", names]),
    ] {
        let mut child = std::process::Command::new(std::env::current_exe().unwrap());
        child.arg("come_from_variables").current_dir(&folder).env("IS_THE_CHILD", "1");
        for (key, value) in ["ISSUERS", "AUDIENCES", "CLAIM_NAMES"].into_iter().zip(values) {
            std::fs::write(folder.path().join(key), value).unwrap();
            let value = if suffix.is_empty() { value } else { key };
            child.env(format!("TOKENWHEEL_VERIFY__{key}{suffix}"), value);
        }
        let output = String::from_utf8(child.output().unwrap().stdout).unwrap();
        assert!(output.contains("ok. 1 passed"), "{values:?}: {output}");
    }
}
