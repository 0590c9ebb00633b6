//! Login and refresh handlers written by hand, on a generator and `RefreshTokenStorage` alone.
//! `TokenService` does all this and more, but programs that have such handlers can keep them.
//!
//! `cargo run -p tokenwheel --example by_hand`

use std::sync::Arc;

use chrono::{DateTime, Duration, Utc};
use tokenwheel::{
    ClaimsBuilder, Error, MemoryRefreshStorage, PasetoGenerator, RefreshTokenMetadata,
    RefreshTokenStorage, TokenGenerationConfig, TokenGenerator, TokenPair,
};
use uuid::Uuid;

const REFRESH_SECS: i64 = 604_800;

struct Auth {
    generator: PasetoGenerator,
    storage: Arc<dyn RefreshTokenStorage>,
}

impl Auth {
    /// For a user whose password the application has checked.
    async fn login(
        &self,
        user_id: &str,
        metadata: &RefreshTokenMetadata,
    ) -> Result<TokenPair, Error> {
        let (pair, family_id) = (self.new_pair(user_id)?, Uuid::new_v4().to_string());
        self.storage.store(&pair.refresh_token, user_id, &family_id, expiry(), metadata).await?;
        Ok(pair)
    }

    async fn refresh(&self, token: &str) -> Result<TokenPair, Error> {
        let Some(old) = self.storage.get(token).await? else {
            return Err(Error::Auth("unknown or expired refresh token".to_owned()));
        };
        if old.is_revoked {
            self.storage.revoke_family(&old.family_id).await?;
            return Err(Error::Auth("refresh token used twice".to_owned()));
        }
        // Mint first, so that a failure does not spend the token. Of racing calls, one rotates.
        let pair = self.new_pair(&old.user_id)?;
        let (new, user, family) = (&pair.refresh_token, &old.user_id, &old.family_id);
        self.storage.rotate(token, new, user, family, expiry(), &old.metadata).await?;
        Ok(pair)
    }

    fn new_pair(&self, user_id: &str) -> Result<TokenPair, Error> {
        let claims = ClaimsBuilder::new().user(user_id).role("editor").build()?;
        let access_token = self.generator.generate_token(&claims)?;
        let expires_in = self.generator.default_lifetime().as_secs() as i64;
        Ok(TokenPair::new(access_token, Uuid::new_v4().to_string(), expires_in, REFRESH_SECS))
    }
}

fn expiry() -> DateTime<Utc> {
    Utc::now() + Duration::seconds(REFRESH_SECS)
}

/// A real key comes from a file, through `PasetoGenerator::new`.
fn demo() -> Auth {
    let key = *b"an example's key, and no secret.";
    Auth {
        generator: PasetoGenerator::with_symmetric_key(key, TokenGenerationConfig::default()),
        storage: Arc::new(MemoryRefreshStorage::new()),
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let auth = demo();
    let first = auth.login("123", &RefreshTokenMetadata::default()).await?;
    println!("refreshed: {:?}", auth.refresh(&first.refresh_token).await?);
    println!("replayed:  {:?}", auth.refresh(&first.refresh_token).await);
    Ok(())
}

#[tokio::test]
async fn a_replay_ends_the_family_and_no_other() {
    let (auth, metadata) = (demo(), RefreshTokenMetadata::default());
    let first = auth.login("123", &metadata).await.unwrap();
    let elsewhere = auth.login("123", &metadata).await.unwrap();
    let second = auth.refresh(&first.refresh_token).await.unwrap();
    assert!(second.access_token.starts_with("v4.local."));

    for token in [&first.refresh_token, &second.refresh_token, "unknown"] {
        assert!(matches!(auth.refresh(token).await, Err(Error::Auth(_))));
    }
    auth.refresh(&elsewhere.refresh_token).await.unwrap();
}
