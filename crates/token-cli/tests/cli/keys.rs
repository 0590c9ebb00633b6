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
