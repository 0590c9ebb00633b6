//! Another library follows the JWKS route.

use std::time::Duration;

use token_setup::keys::Rotation;
use tokenwheel::{Algorithm, GeneratedKey};

use super::process::{Server, serve_if_child};
use super::python::Script;

#[test]
#[ignore = "needs Python packages; run `cargo xtask test`"]
fn pyjwt_follows_the_route_through_a_key_change() {
    serve_if_child();
    let folder = tempfile::tempdir().unwrap();
    let (key, config) = (folder.path().join("key"), folder.path().join("tokenwheel.toml"));
    std::fs::write(key, GeneratedKey::new(Algorithm::EdDsa).unwrap().private()).unwrap();
    let text =
        "[auth.jwt]\nalgorithm = 'EdDSA'\nprivate_key_path = 'key'\n[auth.verify]\nreload_secs = 1";
    std::fs::write(&config, text).unwrap();
    let server = Server::start(&config);

    let url = format!("http://{}/.well-known/jwks.json", server.address);
    let mut peer = Script::start("follow_jwks.py", &[&url]);
    let mut key_of = |token: &str| peer.ask(token).expect("the peer refused a token");
    let old_token = server.login("alice").0;
    let old = key_of(&old_token);

    let mut rotation = Rotation::default();
    rotation.after_secs = Some(0);
    let settings = tokenwheel::Config::from_file(&config).unwrap();
    let new =
        token_setup::keys::rotate(&settings, rotation, chrono::Utc::now).unwrap().unwrap().key.id;
    let has_changed = (0..300).any(|_| {
        std::thread::sleep(Duration::from_millis(200));
        key_of(&server.login("alice").0) == new
    });
    assert!(has_changed && old != new && key_of(&old_token) == old);
    assert!(peer.finish());
}
