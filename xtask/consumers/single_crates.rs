//! The main job on `token-core` and two adapter crates, without the facade.

use store_turso::TursoRefreshStorage;
use token_core::{ClaimsBuilder, Error, Refusal, TokenService};
use token_paseto::PasetoGenerator;

#[tokio::main]
async fn main() -> Result<(), Error> {
    let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
    let tokens = TokenService::builder()
        .validator(generator.validator()?)
        .generator(generator)
        .store(TursoRefreshStorage::connect("sessions.db").await?)
        .build()?;
    let claims = ClaimsBuilder::new().user("1").build()?;
    let same_claims = |_| async { Ok::<_, Error>(Some(claims.clone())) };

    let first = tokens.login(&claims, &Default::default()).await?;
    let second = tokens.refresh(&first.refresh_token, same_claims).await?;
    assert_eq!(tokens.verify_live(&second.access_token).await?.sub, "user:1");

    let replay = tokens.refresh(&first.refresh_token, same_claims).await;
    assert!(matches!(replay, Err(Error::Refused(Refusal::Reused))));
    assert!(tokens.verify_live(&second.access_token).await.is_err());
    println!("logged in, refreshed, and caught the replay");
    Ok(())
}
