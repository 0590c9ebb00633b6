//! Each kind of token at each call that expects another: as it is, and rewritten into that other kind
//! with a good prefix and checksum. The rewriting follows the documented formats.

use base64::prelude::*;
use proptest::prelude::*;
use sha2::{Digest, Sha256};
use token_core::*;

use crate::support::*;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Access,
    Refresh,
    ApiKey,
    OneTime,
}
use Kind::*;

const KINDS: [Kind; 4] = [Access, Refresh, ApiKey, OneTime];

/// The prefix, the checksum's label, and the size of the body.
fn form(kind: Kind) -> Option<(&'static str, &'static str, usize)> {
    match kind {
        Access => None,
        Refresh => Some(("twr_", "checksum", 58)),
        ApiKey => Some(("twk_", "api-key-checksum", 34)),
        OneTime => Some(("two_", "one-time-checksum", 34)),
    }
}

fn body_of(kind: Kind, token: &str) -> Vec<u8> {
    let Some((prefix, _, size)) = form(kind) else { return token.into() };
    BASE64_URL_SAFE_NO_PAD.decode(&token[prefix.len()..]).unwrap()[1..=size].to_vec()
}

fn written_as(kind: Kind, body: &[u8]) -> String {
    let Some((prefix, label, _)) = form(kind) else { return BASE64_URL_SAFE_NO_PAD.encode(body) };
    let bytes = [&[1], body].concat();
    let sum = Sha256::digest([format!("tokenwheel.v1.{label}:").as_bytes(), &bytes].concat());
    format!("{prefix}{}", BASE64_URL_SAFE_NO_PAD.encode([&bytes, &sum[..4]].concat()))
}

/// `token` as it is, under the prefix of `to`, and with a part of it as each secret of `to`.
fn disguises(from: Kind, token: &str, to: Kind, shard: [u8; 2], offset: usize) -> Vec<String> {
    let body = body_of(from, token);
    let part = |start, size| Vec::from_iter(body.iter().cycle().skip(start).take(size).copied());
    let hashed =
        |label| Sha256::digest([format!("tokenwheel.v1.{label}:").as_bytes(), &body].concat());
    let mut secrets = Vec::from_iter([0, 2, 26, offset].map(|start| part(start, 32)));
    secrets.extend(["api-key", "one-time"].map(|label| hashed(label).to_vec()));
    let mut all = vec![token.to_owned()];
    all.extend(form(to).map(|(prefix, ..)| format!("{prefix}{}", &token[4..])));
    all.push(written_as(to, &part(0, form(to).map_or(body.len(), |(.., size)| size))));
    all.extend(secrets.iter().map(|secret| match to {
        Refresh => written_as(to, &[&shard, &secret[..16], &[0; 8], secret].concat()),
        _ => written_as(to, &[secret, &shard[..]].concat()),
    }));
    all
}

/// What each call that expects `kind` says. The last of them may spend the token.
fn calls(
    service: &TokenService,
    verifier: &ApiKeyVerifier,
    kind: Kind,
    token: &str,
) -> Vec<Result<(), Error>> {
    let logout = || match ready(service.logout(token))? {
        true => Ok(()),
        false => Err(Refusal::UnknownSession.into()),
    };
    match kind {
        Access => vec![
            service.verify(token).map(drop),
            ready(service.authenticate_stateless(token)).map(drop),
            ready(service.authenticate(token)).map(drop),
            ready(service.verify_live(token)).map(drop),
        ],
        Refresh => {
            let mut outcomes = vec![ready(service.refresh(token, same_claims)).map(drop)];
            // A logout takes an access token too.
            outcomes.extend(service.verify(token).is_err().then(logout));
            outcomes
        }
        ApiKey => vec![
            ready(verifier.verify(token)).map(drop),
            ready(keys(service).verify(token)).map(drop),
        ],
        OneTime => vec![
            peek(service, token).map(drop),
            ready(service.try_one_time_token("reset", token)).map(drop),
            ready(service.redeem_one_time_token("reset", token)).map(drop),
        ],
    }
}

#[test]
fn no_kind_of_token_passes_as_another_or_harms_one() {
    let inputs = ("(user:)?[a-z0-9]{1,8}", prop::option::of("[a-z]{1,4}"), 0..58usize);
    let outcome = super::check(34, 24, inputs, |(subject, realm, offset)| {
        let mut sessions = SessionConfig::default();
        sessions.realm = realm;
        let service = World::new().builder().sessions(sessions).build().unwrap();
        let pair = ready(service.login(&claims_of(&subject), &Default::default())).unwrap();
        let (key, link) = (key_of(&service, &subject).secret, link_of(&service, &subject));
        let shard = body_of(Refresh, &pair.refresh_token)[..2].try_into().unwrap();
        let tokens =
            KINDS.into_iter().zip([pair.access_token, pair.refresh_token, key.clone(), link]);
        let (tokens, verifier) = (Vec::from_iter(tokens), keys(&service));
        ready(verifier.verify(&key)).unwrap();

        for ((from, token), to) in tokens.iter().flat_map(|it| KINDS.map(|to| (it, to))) {
            if *from == to {
                assert!(to == Access || written_as(to, &body_of(to, token)) == *token);
                continue;
            }
            for text in disguises(*from, token, to, shard, offset) {
                for outcome in calls(&service, &verifier, to, &text) {
                    assert_eq!(remedy(outcome), Remedy::SignIn, "{from:?} as {to:?}");
                }
            }
        }
        assert_eq!(peek(&service, &tokens[3].1).unwrap().tries_left, 5);
        for (kind, token) in &tokens {
            assert!(calls(&service, &verifier, *kind, token).iter().all(Result::is_ok), "{kind:?}");
        }
    });
    assert_eq!(outcome, Ok(()));
}
