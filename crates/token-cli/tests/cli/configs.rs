use crate::support::{Folder, utf16};

#[test]
fn a_missing_config_points_to_init() {
    Folder::empty().run("login --user 1").failed("tokenwheel init");
}

#[test]
fn the_key_and_the_database_lie_beside_the_config() {
    let folder = Folder::empty();
    std::fs::create_dir(folder.path("etc")).unwrap();
    folder.run("--config etc/app.toml init").done();
    folder.run("login --user 1 --config etc/app.toml").done();
    assert_eq!(folder.files(), ["etc"]);
    assert!(
        folder.path("etc/tokenwheel.db").exists() && folder.path("etc/tokenwheel.key").exists()
    );
}

#[test]
fn every_setting_that_init_leaves_as_a_comment_works() {
    let folder = Folder::initialized();
    folder.run("keygen --alg v4.local --out retired.key").done();
    let uncomment = |line| str::strip_prefix(line, "# ").filter(|rest| rest.contains(" = "));
    let config = folder.read("tokenwheel.toml");
    let lines: Vec<_> = config.lines().map(|line| uncomment(line).unwrap_or(line)).collect();
    folder.write("tokenwheel.toml", lines.join("\n"));
    let token = folder.run("login --user 1").pair().0;
    assert_eq!(folder.run(&format!("verify {token}")).json()["aud"], "api");
}

#[test]
fn a_config_and_a_key_saved_by_powershell_work_like_clean_ones() {
    let folder = Folder::initialized();
    let token = folder.run("mint --user 1").done();
    for file in ["tokenwheel.toml", "tokenwheel.key"] {
        folder.write(file, utf16(&folder.read(file)));
    }
    assert_eq!(folder.run(&format!("verify {token}")).json()["sub"], "user:1");
}

#[test]
fn a_mistake_is_named_with_its_file_and_line_or_its_variable() {
    let folder = Folder::initialized();
    let misspelt = [("TOKENWHEEL_STORAGE_URL", "other.db")];
    folder.run_with("jwks", &misspelt).failed("spelled TOKENWHEEL_STORAGE__URL");

    folder.write("tokenwheel.toml", "[auth.sessions]\n\nreuse_grace = 10");
    folder
        .run("jwks")
        .failed("\"tokenwheel.toml\", line 3: [auth.sessions] has no key `reuse_grace`");
}

#[test]
fn the_environment_carries_the_key_and_overrides_the_file() {
    let folder = Folder::initialized();
    let (key, token) = (folder.read("tokenwheel.key"), folder.run("mint --user 1").done());
    std::fs::remove_file(folder.path("tokenwheel.key")).unwrap();
    folder.run(&format!("verify {token}")).failed("tokenwheel.key");

    let variables = [("TOKENWHEEL_KEY", &*key), ("TOKENWHEEL_STORAGE__URL", "other.db")];
    folder.run_with(&format!("verify --live {token}"), &variables).done();
    assert!(folder.path("other.db").exists() && !folder.path("tokenwheel.db").exists());
}

#[test]
fn a_setting_without_effect_is_warned_of() {
    let folder = Folder::initialized();
    for (text, warning) in [
        ("[auth.storage]\nprefix = 'app'", "no use for `prefix`"),
        ("[auth.session]\nmax_per_user = 1", "is it [auth.sessions]?"),
        ("[auth.refresh_tokens]\nstorage = 'Memory'", "the memory store"),
    ] {
        folder.write(
            "tokenwheel.toml",
            format!("[auth.paseto]\nkey_path = 'tokenwheel.key'\n{text}"),
        );
        let run = folder.run("login --user 1");
        run.pair();
        assert!(run.stderr.contains(warning), "{run:?}");
    }
}
