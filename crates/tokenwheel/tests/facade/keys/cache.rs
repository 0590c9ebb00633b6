//! Remembering a verified token changes no answer. `token-setup` tests a key that goes.

use chrono::{TimeDelta, Utc};
use tokenwheel::Algorithm::{Es256, V4Local, V4Public};
use tokenwheel::{
    JwtGenerator, ManualClock, PasetoGenerator, SigningKey, TokenGenerator, TokenValidator,
};

use super::*;

fn key(algorithm: Algorithm) -> SigningKey {
    SigningKey::from_bytes(algorithm, shared_key(algorithm).private()).unwrap()
}

/// `own` accepts `token`, and each of `others` shares its memory and must not.
fn assert_changes_nothing<V: TokenValidator>(
    token: &str,
    own: &V,
    others: &[(V, Refusal)],
    clock: &ManualClock,
) {
    let verdict = |validator: &V, token: &str| {
        validator.validate_token(token).err().map(|it| it.refusal().unwrap())
    };
    let first = own.validate_token(token).unwrap();
    for (other, refusal) in others {
        assert_eq!(own.validate_token(token).unwrap(), first);
        assert_eq!(verdict(other, token), Some(*refusal));
    }
    own.validate_token(token).unwrap();
    for at in (0..token.len()).step_by(7) {
        let other = if &token[at..=at] == "A" { "B" } else { "A" };
        assert!(verdict(own, &[&token[..at], other, &token[at + 1..]].concat()).is_some());
    }
    for (step, refusal) in [(905, Refusal::Expired), (-6, Refusal::NotYetValid)] {
        own.validate_token(token).unwrap();
        clock.advance(TimeDelta::seconds(step));
        assert_eq!(verdict(own, token), Some(refusal));
        clock.advance(TimeDelta::seconds(-step));
    }
}

#[test]
fn for_a_paseto() {
    [V4Local, V4Public].into_iter().for_each(assert_changes_nothing_for_paseto);
}

fn assert_changes_nothing_for_paseto(algorithm: Algorithm) {
    let clock = ManualClock::new(Utc::now());
    let generator = PasetoGenerator::from_key(&key(algorithm), Default::default()).unwrap();
    let generator =
        generator.with_audience("api").with_implicit_assertion("a").with_clock(clock.clone());
    let own = generator.validator().unwrap();
    let others = [
        (own.clone().with_issuer("them"), Refusal::WrongIssuer),
        (own.clone().with_audience("other"), Refusal::WrongAudience),
        (own.clone().with_required_claim("mfa", true), Refusal::WrongClaim),
        (own.clone().with_implicit_assertion("b"), Refusal::BadSignature),
        (own.clone().with_footer(""), Refusal::WrongFooter),
    ];
    assert_changes_nothing(&generator.generate_token(&user()).unwrap(), &own, &others, &clock);
}

#[test]
fn for_a_jwt() {
    let clock = ManualClock::new(Utc::now());
    let generator = JwtGenerator::from_key(&key(Es256), Default::default()).unwrap();
    let generator = generator.with_audience("api").with_clock(clock.clone());
    let own = generator.validator().unwrap();
    let others = [
        (own.clone().with_issuer("them"), Refusal::WrongIssuer),
        (own.clone().with_audience("other"), Refusal::WrongAudience),
    ];
    assert_changes_nothing(&generator.generate_token(&user()).unwrap(), &own, &others, &clock);

    // A key that one clone gains vouches for nothing before another.
    let next = SigningKey::from_bytes(Es256, GeneratedKey::new(Es256).unwrap().private()).unwrap();
    let token = JwtGenerator::from_key(&next, Default::default()).unwrap().with_audience("api");
    let token = token.with_clock(clock).generate_token(&user()).unwrap();
    own.clone().with_keys((&next).into()).unwrap().validate_token(&token).unwrap();
    assert!(own.validate_token(&token).is_err());
}

#[tokio::test]
async fn a_live_check_still_asks_the_store() {
    for algorithm in [V4Public, Es256] {
        let tokens = service(algorithm, "");
        let pair = tokens.login(&user(), &Default::default()).await.unwrap();
        let refusal = async || tokens.verify_live(&pair.access_token).await.unwrap_err().refusal();
        tokens
            .revoke_access_token(&tokens.verify_live(&pair.access_token).await.unwrap())
            .await
            .unwrap();
        assert_eq!(refusal().await, Some(Refusal::Revoked));
        tokens.logout(&pair.refresh_token).await.unwrap();
        assert_eq!(refusal().await, Some(Refusal::SessionEnded));
    }
}
