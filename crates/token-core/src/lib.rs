//! The heart of tokenwheel: claims, settings, the rotation decision and [`TokenService`], behind
//! ports for token formats, storage, time, tasks, randomness and events. It depends on no runtime, driver
//! or token format.
//!
//! Most applications depend on the `tokenwheel` facade, which re-exports this crate. Depend on it
//! directly to pick single adapter crates, or to write a [store] or a [format](mod@format).
//!
//! ```
//! use chrono::{Duration, Utc};
//! use token_core::{MemoryRefreshStorage, RefreshTokenMetadata, RefreshTokenStorage};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), token_core::Error> {
//! let storage = MemoryRefreshStorage::new();
//! let (expiry, metadata) = (Utc::now() + Duration::days(7), RefreshTokenMetadata::default());
//!
//! storage.store("first", "123", "laptop", expiry, &metadata).await?;
//! storage.rotate("first", "second", "123", "laptop", expiry, &metadata).await?;
//! assert!(storage.rotate("first", "third", "123", "laptop", expiry, &metadata).await.is_err());
//! # Ok(())
//! # }
//! ```

mod application;
#[doc(hidden)]
pub mod browser;
mod claims;
mod clock;
mod error;
mod event;
pub mod format;
mod grant;
mod limits;
mod lock;
mod metadata;
mod opaque;
mod pair;
mod random;
mod realm;
mod refresh_storage;
mod refusal;
mod rotation;
mod runtime;
mod service;
mod settings;
pub mod store;
mod subject;

pub use application::Application;
pub use claims::{Claims, ClaimsBuilder, VerifiedClaims};
pub use clock::{Clock, ManualClock, SystemClock};
pub use error::{Error, Remedy};
pub use event::{Event, EventHook, EventKind};
pub use format::ports::{TokenGenerator, TokenValidator};
pub use grant::Grant;
pub use metadata::RefreshTokenMetadata;
pub use pair::TokenPair;
pub use random::{Random, SystemRandom};
pub use refresh_storage::{RefreshTokenData, RefreshTokenStorage};
pub use refusal::{Flaw, Refusal};
#[doc(hidden)]
pub use runtime::run_to_completion;
pub use runtime::{Runtime, Task};
pub use service::{
    ApiKey, ApiKeyVerifier, CacheStats, Caller, CreatedApiKey, NewApiKey, NewOneTimeToken,
    OneTimeToken, Session, SessionEnd, TokenService, TokenServiceBuilder,
};
pub use settings::{
    JwtGenerationConfig, JwtProfileConfig, PasetoGenerationConfig, RefreshTokenConfig,
    SessionConfig, StorageConfig, TokenGenerationConfig, VerifyConfig,
};
pub use store::memory::MemoryRefreshStorage;
