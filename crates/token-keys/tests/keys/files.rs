//! Reading files, and what an error says of their paths.

use std::fs;

use token_keys::Algorithm::{Hs256, V4Local, V4Public};

use crate::*;

#[test]
fn an_error_names_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("signing.pem");
    let name = path.to_str().unwrap();
    assert_says(SigningKey::from_file(V4Public, &path), &["cannot read", name]);
    fs::write(&path, public_pem()).unwrap();
    assert_says(SigningKey::from_file(V4Public, &path), &[name, "is a public key"]);
    assert_says(KeySet::from_file(V4Local, &path), &[name, "Ed25519"]);
    assert_says(KeySet::from_file(V4Local, folder.path()), &[folder.path().to_str().unwrap()]);
    assert_says(KeySet::from_file(V4Local, ""), &["path is empty"]);
    assert_says(KeySet::from_file(V4Local, "a\x1B[2Jb"), &["a\\u{1b}[2Jb"]);

    for long in
        ["Secrets/Production/Access-Token-Signing.key", "run/secrets/signing_key_of_the_api"]
    {
        assert_says(SigningKey::from_file(V4Local, folder.path().join(long)), &[long]);
    }
}

#[test]
fn a_key_in_place_of_its_path_is_not_echoed() {
    let folder = tempfile::tempdir().unwrap();
    let pasted = [
        private_pem(),
        private_pem().replace('\n', "\\n"),
        hex(RAW),
        base64(RAW),
        format!("/{}", base64(RAW)),
        format!("k4.local.{}", base64url(RAW)),
        "correct-horse-battery-staple-123".to_owned(),
        "x".repeat(5000),
    ];
    for key in pasted {
        for path in [key.clone().into(), folder.path().join(&key)] {
            let error = SigningKey::from_file(V4Local, path).unwrap_err();
            let told = format!("{error} {error:?}");
            assert!(told.contains("TOKENWHEEL_KEY"), "{told}");
            assert!((0..key.len() - 10).all(|at| !told.contains(&key[at..at + 10])), "{told}");
        }
    }
}

#[test]
fn a_file_may_have_one_mebibyte_and_no_more() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, vec![1; 1 << 20]).unwrap();
    assert_eq!(SigningKey::from_file(Hs256, &file).unwrap().expose_secret().len(), 1 << 20);
    fs::write(&file, vec![0xAB; (1 << 20) + 1]).unwrap();
    assert_says(SigningKey::from_file(Hs256, &file), &["1 MiB"]);
    assert_says(KeySet::from_jwks(vec![b' '; (1 << 20) + 1]), &["1 MiB"]);
}

#[test]
#[cfg(unix)]
fn an_endless_file_is_refused() {
    assert_says(SigningKey::from_file(Hs256, "/dev/zero"), &["1 MiB"]);
}
