//! No token, and no secret inside one, gets into the database file, `Debug` output or the logs.
//! It has a process of its own, to hear every thread's logs at every level.

use std::fmt::Write;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD_NO_PAD, BASE64_URL_SAFE_NO_PAD, Engine};
use chrono::{TimeDelta, Utc};
use tokenwheel::*;

const KEY: [u8; 32] = *b"a key that nobody else may read!";
const RAW_IDS: [&str; 2] = ["first-id-of-the-application", "second-id-of-the-application"];
/// A one-time token's. Only the database may hold it.
const DATA: &str = "new-address@example.com";

/// The ways in which a careless program would write `secret`.
fn spellings(secret: &[u8]) -> [Vec<u8>; 5] {
    let hex: String = secret.iter().map(|byte| format!("{byte:02x}")).collect();
    let list = format!("{secret:?}").trim_matches(['[', ']']).to_owned();
    let [a, b] = [BASE64_STANDARD_NO_PAD, BASE64_URL_SAFE_NO_PAD].map(|base| base.encode(secret));
    [secret.to_vec(), hex.into(), list.into(), a.into(), b.into()]
}

fn holds(haystack: &[u8], needle: &[u8]) -> bool {
    haystack.windows(needle.len()).any(|window| window == needle)
}

/// Gives both secrets, and prints every value and error on the way.
async fn use_a_key_and_a_link(
    service: &TokenService,
    subject: &str,
    printed: &mut String,
) -> [String; 2] {
    let load = |session: Session| async {
        ClaimsBuilder::new().subject(session.subject).build().map(Some)
    };
    let keys = ApiKeyVerifier::new(service.clone(), load);
    let layer = token_axum::ApiKeyLayer::new(service.clone(), load);
    let (new_key, new_link) =
        (NewApiKey::new("a\nforged line"), NewOneTimeToken::new("p\nforged line"));
    let (new_link, purpose) = (new_link.data(DATA), "p\nforged line");
    let created = service.create_api_key_for(subject, &new_key).await.unwrap();
    let (key, link) = (&created.secret, service.issue_one_time_token_for(subject, &new_link).await);
    let link = link.unwrap();

    let (claims, listed) = (keys.verify(key).await.unwrap(), service.api_keys(subject).await);
    let uses = [
        service.peek_one_time_token(purpose, &link).await.unwrap(),
        service.try_one_time_token(purpose, &link).await.unwrap(),
        service.redeem_one_time_token(purpose, &link).await.unwrap(),
    ];
    write!(printed, "{keys:?} {layer:?} {new_key:?} {new_link:?} {created:?}").unwrap();
    write!(printed, "{claims:?} {listed:?} {uses:?}").unwrap();

    // A secret in the place of an id is an easy slip.
    write!(printed, "{:?}", service.revoke_api_key(subject, key).await.unwrap_err()).unwrap();
    assert!(service.revoke_api_key(subject, &created.key.id).await.unwrap());
    for token in [key, &link, &format!("{key}x"), &format!("{link}x")] {
        for error in [
            keys.authenticate(token).await.unwrap_err(),
            service.redeem_one_time_token(purpose, token).await.unwrap_err(),
            service.refresh(token, load).await.unwrap_err(),
            service.verify(token).unwrap_err(),
        ] {
            write!(printed, "{error} {error:?}").unwrap();
        }
    }
    [created.secret, link]
}

#[tokio::test]
async fn no_secret_is_stored_printed_or_logged() {
    let folder = tempfile::tempdir().unwrap();
    let log = Arc::new(std::fs::File::create(folder.path().join("log")).unwrap());
    tracing_subscriber::fmt().with_max_level(tracing::Level::TRACE).with_writer(log).init();

    let store =
        TursoRefreshStorage::connect(folder.path().join("a.db").to_str().unwrap()).await.unwrap();
    let generator = PasetoGenerator::with_symmetric_key(KEY, TokenGenerationConfig::default());
    let validator = generator.validator().unwrap();
    let mut printed = format!("{store:?} {generator:?} {validator:?}");
    let builder = TokenService::builder().generator(generator).validator(validator);
    let service = builder.store(store.clone()).clock(ManualClock::new(Utc::now())).build().unwrap();

    let claims = ClaimsBuilder::new().user("alice\nforged line").build().unwrap();
    let load = |_| async { Ok::<_, Error>(Some(claims.clone())) };
    let refresh = async |pair: &TokenPair| service.refresh(&pair.refresh_token, load).await;
    let first = service.login(&claims, &Default::default()).await.unwrap();
    let device = Caller::new().metadata(Default::default());
    let second = service.refresh_with(&first.refresh_token, &device, load).await.unwrap();
    let retried = service.refresh_with(&first.refresh_token, &device, load).await.unwrap();
    let third = refresh(&second).await.unwrap();
    let verified = service.verify_live(&third.access_token).await.unwrap();
    service.revoke_access_token(&verified).await.unwrap();
    let listed = service.sessions(&claims.sub).await;
    let errors = [refresh(&first).await.err(), service.verify(&first.refresh_token).err()];

    let (expiry, metadata) = (Utc::now() + TimeDelta::days(1), Default::default());
    store.store(RAW_IDS[0], "bob", "family", expiry, &metadata).await.unwrap();
    store.rotate(RAW_IDS[0], RAW_IDS[1], "bob", "family", expiry, &metadata).await.unwrap();
    let data = store.get(RAW_IDS[1]).await;
    let pairs = [first, second, retried, third];
    write!(printed, "{service:?} {pairs:?} {verified:?} {listed:?} {errors:?} {data:?}").unwrap();

    let mut secrets = vec![KEY.to_vec(), RAW_IDS[0].into(), RAW_IDS[1].into()];
    for token in use_a_key_and_a_link(&service, &claims.sub, &mut printed).await {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(&token["twk_".len()..]).unwrap();
        // A key's first ten characters are listed, and no more.
        secrets.extend([bytes[1..33].to_vec(), token[10..].into(), token[..11].into()]);
    }
    for pair in pairs {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(&pair.refresh_token["twr_".len()..]).unwrap();
        secrets.extend([bytes[3..19].to_vec(), bytes[27..59].to_vec()]);
        secrets.extend([pair.access_token.into(), pair.refresh_token.into()]);
    }
    let read = |name| std::fs::read(folder.path().join(name)).unwrap();
    let (database, log) = ([read("a.db"), read("a.db-wal")].concat(), read("log"));
    assert!(holds(&log, b"ReuseDetected") && !holds(&log, b"\nforged line"));
    assert!(holds(&log, b"ApiKeyCreated") && holds(&log, b"OneTimeTokenRedeemed"));
    assert!(!holds(&log, DATA.as_bytes()) && !printed.contains(DATA));
    for (place, text) in [("database", database), ("Debug", printed.into()), ("log", log)] {
        assert!(holds(&text, b"user:alice"), "the {place} was not captured");
        for spelling in secrets.iter().flat_map(|secret| spellings(secret)) {
            assert!(!holds(&text, &spelling), "the {place} holds a secret");
        }
    }
}
