//! A second service that only verifies.

use std::fs;

use tokenwheel::{Algorithm, GeneratedKey};

use crate::{member, send};

include!("printed/verifier.rs");

pub(crate) fn header_for(tokens: &TokenService, user: &VerifiedClaims) -> String {
    authorization(tokens, user).unwrap()
}

#[tokio::test]
async fn a_public_key_is_all_that_the_second_service_needs() {
    let (folder, key) =
        (tempfile::tempdir().unwrap(), GeneratedKey::new(Algorithm::V4Public).unwrap());
    let write = |name: &str, bytes: &[u8]| {
        fs::write(folder.path().join(name), bytes).unwrap();
        folder.path().join(name)
    };
    write("issuer.key", key.private().as_ref());
    write("issuer.key.pub", key.public().unwrap().as_ref());
    let orders = write("orders.toml", include_bytes!("printed/verifier.toml"));
    let orders = orders_service(&orders).await.unwrap();
    assert!(!folder.path().join("tokenwheel.db").exists());

    let issuer =
        write("issuer.toml", b"[auth.paseto]\npurpose = 'public'\nkey_path = 'issuer.key'");
    let issuer = tokenwheel::connect(issuer).await.unwrap();
    for (tokens, expected) in
        [(issuer, "the orders of user:1"), (crate::service(), "invalid_token")]
    {
        let pair = tokens.login(&member(), &Default::default()).await.unwrap();
        let header = authorization(&tokens, &tokens.verify(&pair.access_token).unwrap()).unwrap();
        let reply = send(&orders, "GET /orders", ("authorization", &header)).await;
        assert!(reply.body().contains(expected), "{reply:?}");
    }
}
