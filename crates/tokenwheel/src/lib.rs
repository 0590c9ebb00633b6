//! Access tokens (PASETO v4, JWT) and rotating refresh tokens with reuse detection, on Redis,
//! PostgreSQL or Turso.
//!
//! [`connect()`] makes a [`TokenService`] from a config file, and [`Config`] has the steps between.
//!
//! ```no_run
//! use tokenwheel::{ClaimsBuilder, Error, RefreshTokenMetadata, Session};
//!
//! #[tokio::main(flavor = "current_thread")]
//! async fn main() -> Result<(), Error> {
//!     let tokens = tokenwheel::connect("tokenwheel.toml").await?;
//!
//!     let claims = ClaimsBuilder::new().user("123").role("admin").build()?;
//!     let pair = tokens.login(&claims, &RefreshTokenMetadata::default()).await?;
//!     assert!(tokens.authenticate(&pair.access_token).await?.has_role("admin"));
//!
//!     // Each refresh asks for the user's current claims.
//!     let load = |session: Session| async move {
//!         ClaimsBuilder::new().subject(session.subject).build().map(Some)
//!     };
//!     let pair = tokens.refresh(&pair.refresh_token, load).await?;
//!     tokens.logout(&pair.refresh_token).await?;
//!     Ok(())
//! }
//! ```
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | `paseto` (default) | `PasetoGenerator`, `PasetoValidator` |
//! | `jwt` | `JwtGenerator`, `JwtValidator` |
//! | `jwks-url` | The setting `jwks_url`, with an HTTP client |
//! | `turso` | `TursoRefreshStorage`, for a local file or a server, and its driver `libsql` |
//! | `turso-remote` | The same for a server only. It links no SQLite, so it can stand beside sqlx's or rusqlite's. |
//! | `postgres` | `PgRefreshStorage`, and its driver `sqlx` |
//! | `redis` | `RedisRefreshStorage`, and its drivers `redis` and `deadpool_redis` |
//! | `axum` | The module `token_axum`: extractors, guards and OAuth routes |
//! | `browser` | `axum`, with `BrowserLayer`: sessions in a cookie |
//! | `testing` | The module `testing`: a service, bearer tokens and cookies for your own tests |
//!
//! A store or format that the config names and the build lacks is an error that names the feature.

#[cfg(feature = "postgres")]
pub use store_postgres::{PgRefreshStorage, sqlx};
#[cfg(feature = "redis")]
pub use store_redis::{RedisRefreshStorage, deadpool_redis, redis};
#[cfg(feature = "turso-remote")]
pub use store_turso::{TursoRefreshStorage, libsql};
pub use token_core::{
    ApiKey, ApiKeyVerifier, Application, CacheStats, Caller, Claims, ClaimsBuilder, Clock,
    CreatedApiKey, Error, Event, EventHook, EventKind, Flaw, Grant, JwtGenerationConfig,
    JwtProfileConfig, ManualClock, MemoryRefreshStorage, NewApiKey, NewOneTimeToken, OneTimeToken,
    PasetoGenerationConfig, Random, RefreshTokenConfig, RefreshTokenData, RefreshTokenMetadata,
    RefreshTokenStorage, Refusal, Remedy, Runtime, Session, SessionConfig, SessionEnd,
    StorageConfig, SystemClock, SystemRandom, Task, TokenGenerationConfig, TokenGenerator,
    TokenPair, TokenService, TokenServiceBuilder, TokenValidator, VerifiedClaims, VerifyConfig,
    format, store,
};
#[cfg(feature = "jwt")]
pub use token_jwt::{JwtGenerator, JwtValidator};
pub use token_keys::{Algorithm, GeneratedKey, KeySet, SigningKey, VerifyingKey};
#[cfg(feature = "paseto")]
pub use token_paseto::{PasetoGenerator, PasetoValidator};
#[cfg(feature = "testing")]
#[doc(inline)]
pub use token_setup::testing;
pub use token_setup::{Config, connect, spawn_purge, wait_for_end};

// Not as `axum`, which would shadow that crate after `use tokenwheel::*`.
#[cfg(feature = "axum")]
#[doc(inline)]
pub use token_axum;
