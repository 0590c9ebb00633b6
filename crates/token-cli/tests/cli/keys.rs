use tokenwheel::Algorithm;

use crate::support::Folder;

#[test]
fn init_overwrites_nothing_and_leaves_no_half() {
    for existing in ["tokenwheel.toml", "tokenwheel.key"] {
        let folder = Folder::empty();
        folder.write(existing, "mine");
        folder.run("init").failed(&format!("{existing}\" already exists"));
        assert_eq!((folder.files(), folder.read(existing)), (vec![existing.into()], "mine".into()));
    }
}

#[test]
fn keygen_overwrites_nothing_and_leaves_no_half() {
    let folder = Folder::empty();
    folder.write("a.pem.pub", "mine");
    folder.run("keygen --alg ES256 --out a.pem").failed("already exists");
    folder.run("keygen --alg ES256 --out missing/a.pem").failed("cannot write");
    folder.run("keygen --alg none --out b.pem").failed("v4.local");
    assert_eq!(
        (folder.files(), folder.read("a.pem.pub")),
        (vec!["a.pem.pub".into()], "mine".into())
    );
}

#[cfg(unix)]
#[test]
fn only_its_owner_can_read_a_key() {
    use std::os::unix::fs::PermissionsExt;

    let folder = Folder::initialized();
    folder.run("keygen --alg v4.public --out other.key").done();
    for key in ["tokenwheel.key", "other.key"] {
        assert_eq!(folder.path(key).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn each_generated_key_signs_and_its_public_half_verifies() {
    for algorithm in Algorithm::ALL {
        let (folder, name) = (Folder::empty(), algorithm.name());
        folder.run(&format!("keygen --alg {} --out k", name.to_lowercase())).done();
        let (table, key) = match name.strip_prefix("v4.") {
            Some(purpose) => (format!("[auth.paseto]\npurpose = '{purpose}'"), "key_path"),
            None => (format!("[auth.jwt]\nalgorithm = '{name}'"), "private_key_path"),
        };
        folder.write("tokenwheel.toml", format!("{table}\n{key} = 'k'"));
        let token = folder.run("mint --user 1").done();

        let shared = algorithm.is_symmetric();
        assert_eq!(folder.path("k.pub").exists(), !shared, "{name}");
        let published = folder.run("jwks").json()["keys"].as_array().unwrap().len();
        assert_eq!(published, usize::from(!shared), "{name}");

        let half = if shared { "k" } else { "k.pub" };
        folder.write("tokenwheel.toml", format!("{table}\n[auth.verify]\nkey_paths = ['{half}']"));
        assert_eq!(folder.run(&format!("verify {token}")).json()["sub"], "user:1", "{name}");
        folder.run("mint --user 1").failed("only verifies");
    }
}

#[test]
fn a_rotation_makes_a_ring_and_names_what_it_leaves_behind() {
    let folder = Folder::empty();
    for name in ["k", "other"] {
        folder.run(&format!("keygen --alg v4.public --out {name}")).done();
    }
    let config = "[auth.paseto]\npurpose = 'public'\nkey_path = 'k'\n[auth.verify]\nkey_paths = ['other.pub']";
    folder.write("tokenwheel.toml", config);
    let secret = folder.read("k")["k4.secret.".len()..][..40].to_owned();
    let (access, refresh) = folder.run("login --user 1").pair();

    assert_eq!(folder.run("keys rotate --if-older-than 3600").done(), "");
    let rotated = folder.run("keys rotate");
    assert!(rotated.stderr.contains("k.pub\" is now stale"), "{rotated:?}");
    assert!(rotated.stderr.contains("`current_jwks_route`"), "{rotated:?}");
    let list = folder.run("keys list").done();
    let states: Vec<_> = list.lines().map(|line| line.split_whitespace().nth(2).unwrap()).collect();
    assert_eq!(states, ["STATE", "signing", "next", "verifying"]);
    assert!(list.contains(&rotated.done()) && !list.contains(&secret));
    folder.run(&format!("verify {access}")).done();

    let urgent = folder.run("keys rotate --now");
    assert!(urgent.stderr.contains("other.pub still lets in k4.pid."), "{urgent:?}");
    folder.run(&format!("verify {access}")).refused("signature");
    folder.run(&format!("refresh {refresh}")).done();
    folder.run("keys rotate --now --after 5").failed("cannot be used with");
    folder
        .run_with("keys rotate", &[("TOKENWHEEL_KEY", &folder.read("k"))])
        .failed("TOKENWHEEL_KEY");
}

#[test]
#[ignore = "needs gdb; run `cargo xtask test`"]
fn a_rotation_that_is_killed_leaves_the_old_file_or_the_new_one() {
    let folder = Folder::initialized();
    let token = folder.run("mint --user 1").done();
    let count = || folder.run("keys list").done().lines().count() - 1;
    for (call, skipped, added) in
        [("fchown", 0, 0), ("fsync", 0, 0), ("rename", 0, 0), ("fsync", 1, 1)]
    {
        let (before, mut gdb) = (count(), test_servers::Program::GDB.command());
        let stop = [
            "set breakpoint pending on".into(),
            format!("break {call}"),
            format!("ignore 1 {skipped}"),
        ];
        for step in stop.iter().map(String::as_str).chain(["run", "kill"]) {
            gdb.args(["-ex", step]);
        }
        gdb.args(["-batch", "-nx", "--args", env!("CARGO_BIN_EXE_tokenwheel"), "keys", "rotate"]);
        let output = gdb.current_dir(folder.path("")).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains("killed]"), "{output:?}");
        assert_eq!(count(), before + added, "{call}");
        folder.run(&format!("verify {token}")).done();
    }
    assert_eq!(folder.files(), ["tokenwheel.key", "tokenwheel.toml"]);
}

/// The timer gets a fresh copy of a secret each day, and writes it back.
#[test]
fn a_timer_learns_the_age_of_a_plain_key_from_its_first_run() {
    let folder = Folder::initialized();
    let token = folder.run("mint --user 1").done();
    let unreadable = [("TOKENWHEEL_VERIFY__KEY_PATHS", "elsewhere.key")];
    let first = folder.run_with("keys rotate --if-older-than 2592000", &unreadable);
    assert!(first.done().is_empty() && first.stderr.contains("now a key ring"), "{first:?}");
    folder.run(&format!("verify {token}")).done();

    let ring = folder.read("tokenwheel.key");
    assert!(folder.run("keys rotate --if-older-than 2592000").stderr.contains("nothing changed"));
    assert_eq!(folder.read("tokenwheel.key"), ring);
}
