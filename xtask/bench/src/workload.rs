//! The claims, metadata and settings that every side works with.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use tokenwheel::{
    Caller, Claims, Error, PasetoGenerator, RefreshTokenConfig, RefreshTokenMetadata, TokenService,
    TokenServiceBuilder,
};

pub const ISSUER: &str = "https://auth.example.com";
pub const AUDIENCE: &str = "api";
pub const KEY: [u8; 32] = *b"a benchmark key, never a secret.";
pub const DAY: i64 = 86_400;

const USER_AGENT: &str = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 \
                          (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36 Edg/14.0";
const _: () = assert!(USER_AGENT.len() == 120);

/// The same claims from our builder or the peer's, which has the same methods.
macro_rules! claims_from {
    ($builder:ty, $user:expr) => {
        <$builder>::new()
            .user($user)
            .email("ada@example.com")
            .roles(["user", "admin"])
            .permissions(["docs:read", "docs:write"])
            .build()
    };
}
#[cfg(feature = "peers")]
pub(crate) use claims_from;

pub fn claims(user: &str) -> Result<Claims, Error> {
    claims_from!(tokenwheel::ClaimsBuilder, user)
}

pub fn metadata() -> RefreshTokenMetadata {
    RefreshTokenMetadata {
        user_agent: Some(USER_AGENT.to_owned()),
        ip_address: Some("203.0.113.7".to_owned()),
        ..Default::default()
    }
}

pub fn token_config() -> tokenwheel::TokenGenerationConfig {
    tokenwheel::TokenGenerationConfig {
        issuer: Some(ISSUER.to_owned()),
        audience: Some(AUDIENCE.to_owned()),
        ..Default::default()
    }
}

/// A v4.local service whose sessions last for `days`.
pub fn service(days: i64) -> Result<TokenServiceBuilder> {
    let generator = PasetoGenerator::with_symmetric_key(KEY, token_config());
    Ok(TokenService::builder()
        .validator(generator.validator()?)
        .generator(generator)
        .refresh_tokens(RefreshTokenConfig { lifetime_secs: days * DAY, ..Default::default() }))
}

/// Gives the new session's refresh token.
pub async fn login(service: &TokenService, user: &str) -> Result<String> {
    Ok(service.login(&claims(user)?, &metadata()).await?.refresh_token.clone())
}

/// Replaces `token` with its successor. It passes metadata as the refresh route does, but each time
/// with another device id: the same device would get its token back for 10 seconds.
pub async fn refresh(service: &TokenService, token: &mut String) -> Result<()> {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    let device_id = Some(CALLS.fetch_add(1, Relaxed).to_string());
    let caller = Caller::new().metadata(RefreshTokenMetadata { device_id, ..metadata() });
    let load =
        |session: tokenwheel::Session| async move { session.user_id().map(claims).transpose() };
    let spent = std::mem::take(token);
    *token = service.refresh_with(&spent, &caller, load).await?.refresh_token;
    anyhow::ensure!(*token != spent, "a refresh did not rotate");
    Ok(())
}
