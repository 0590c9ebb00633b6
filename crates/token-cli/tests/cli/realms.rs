//! Two applications on one store.

use serde_json::json;

use crate::support::Folder;

const REALM: &str = "TOKENWHEEL_SESSIONS__REALM";
const OTHER_NAMES: &str = "TOKENWHEEL_SESSIONS__OTHER_NAMES";

fn realm_of(folder: &Folder) -> String {
    let config = folder.read("tokenwheel.toml");
    let line = config.lines().find_map(|line| line.strip_prefix("realm = \""));
    line.expect("no realm").trim_end_matches('"').to_owned()
}

#[test]
fn two_applications_that_init_set_up_keep_apart_on_one_store() {
    let [shop, admin] = [(); 2].map(|()| Folder::initialized());
    let file = shop.path("tokenwheel.db");
    let in_admin =
        |line: &str| admin.run_with(line, &[("TOKENWHEEL_STORAGE__URL", file.to_str().unwrap())]);
    let (_, refresh) = shop.run("login --user 1").pair();

    in_admin(&format!("refresh {refresh} --role admin")).refused("no such session");
    assert_eq!(in_admin("sessions --user 1 --json").json(), json!([]));
    assert_eq!(in_admin(&format!("logout {refresh}")).done(), "0");
    assert_eq!(in_admin("revoke --user 1").done(), "0");

    assert_eq!(shop.run("sessions --user 1 --json").json()[0]["subject"], "user:1");
    assert!(shop.run("doctor").done().contains(&realm_of(&shop)));
    assert_eq!(shop.run("revoke --user 1").done(), "1");
}

#[test]
fn the_environment_sets_the_realm() {
    let folder = Folder::initialized();
    let (access, _) = folder.run_with("login --user 1", &[(REALM, " shop\r\n")]).pair();
    let line = format!("verify --live {access}");
    folder.run(&line).refused("no such session");
    folder.run_with(&line, &[(REALM, "shop")]).done();
    folder.write("realm", "shop\n");
    folder.run_with(&line, &[(&format!("{REALM}_FILE"), "realm")]).done();

    for (bad, cause) in [("", "empty"), ("a\tb", "control character"), (&"x".repeat(65), "64")] {
        folder.run_with(&line, &[(REALM, bad)]).failed(cause);
    }
    let unfilled = folder.run_with("sessions --user 1", &[(REALM, "${APP_NAME}")]);
    assert!(unfilled.stderr.contains("`realm` looks like"), "{unfilled:?}");
}

#[test]
#[ignore = "needs Redis; run `cargo xtask test`"]
fn without_a_realm_a_command_on_a_server_needs_the_applications_names_unless_it_reaches_all() {
    let redis = test_servers::Redis::start();
    let folder = crate::stores::on(&redis.url());
    folder.write("tokenwheel.toml", folder.read("tokenwheel.toml").replace("\nrealm", "\n#"));
    let named = |name, line: &str| folder.run_with(line, &[("TOKENWHEEL_TOKENS__ISSUER", name)]);
    let (access, token) = named("shop", "login --user 1").pair();

    for line in ["login --user 1", "sessions --user 1", "revoke --user 1 --session s"] {
        folder.run(line).failed("set `issuer`");
    }
    assert!(folder.run("doctor").stdout.contains("set `issuer`"));
    assert!(named("shop", "doctor").stdout.contains(r#"issuer "shop", no audience"#));

    let elsewhere = named("blog", "revoke --user 1 --session s");
    assert!(elsewhere.done() == "0" && elsewhere.stderr.contains(r#"issuer "blog""#));
    named("blog", &format!("refresh {token}")).refused("no such session");
    let renamed = [("TOKENWHEEL_TOKENS__ISSUER", "blog"), (OTHER_NAMES, "diary, shop")];
    folder.run_with(&format!("refresh {token}"), &renamed).pair();
    folder.run_with("sessions --user 1", &[(OTHER_NAMES, "a,,b")]).failed("has an empty text");

    folder.run(&format!("verify --live {access}")).done();
    let logout = format!("logout {}", named("shop", "login --user 2").pair().1);
    let counts = ["expire-claims --user 1", "revoke --user 1", &logout, "cleanup"]
        .map(|it| folder.run(it).done());
    assert_eq!(counts, ["1", "1", "1", "0"]);
}

#[test]
fn keys_links_and_erasure_keep_to_their_application() {
    let folder = Folder::initialized();
    folder.write("tokenwheel.toml", folder.read("tokenwheel.toml").replace("\nrealm", "\n#"));
    let named = |name, line: &str| folder.run_with(line, &[("TOKENWHEEL_TOKENS__ISSUER", name)]);
    named("shop", "api-key create --user 1 --name a").done();
    let token = named("shop", "one-time issue --user 1 --purpose p").done();
    let keys = named("shop", "api-key list --user 1 --json").json();

    assert_eq!(named("blog", "api-key list --user 1 --json").json(), json!([]));
    let revoke = format!("api-key revoke --user 1 {}", keys[0]["id"].as_str().unwrap());
    assert_eq!(named("blog", &revoke).done(), "0");
    named("blog", &format!("one-time redeem --purpose p {token}")).refused("token refused");
    assert_eq!(named("blog", "erase --user 1").done(), "0");

    assert_eq!(named("shop", &revoke).done(), "1");
    assert_eq!(named("shop", "erase --user 1").done(), "2");
}
