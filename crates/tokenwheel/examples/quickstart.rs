//! The main job, from nothing: log in, verify, refresh, and catch a stolen token.
//!
//! `cargo run -p tokenwheel --features turso --example quickstart`

use std::fs;

use tokenwheel::{
    Algorithm, Claims, ClaimsBuilder, Error, GeneratedKey, RefreshTokenMetadata, Session,
};

const CONFIG: &str = r#"
[auth.paseto]
key_path = "paseto.key"
"#;

/// An application looks the user up here, and gives `None` for one who is gone.
async fn current_claims(session: Session) -> Result<Option<Claims>, Error> {
    ClaimsBuilder::new().subject(session.subject).role("editor").build().map(Some)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("paseto.key"), GeneratedKey::new(Algorithm::V4Local)?.private())?;
    fs::write(folder.path().join("tokenwheel.toml"), CONFIG)?;
    let tokens = tokenwheel::connect(folder.path().join("tokenwheel.toml")).await?;
    println!("set up     a new key and tokenwheel.db, in a temporary folder");

    let claims = ClaimsBuilder::new().user("123").role("editor").build()?;
    let first = tokens.login(&claims, &RefreshTokenMetadata::default()).await?;
    println!("logged in  for {} s, renewable for {} s", first.expires_in, first.refresh_expires_in);

    let verified = tokens.authenticate(&first.access_token).await?;
    println!("verified   {} with the roles {:?}", verified.sub, verified.roles);

    let second = tokens.refresh(&first.refresh_token, current_claims).await?;
    println!("refreshed  live sessions: {}", tokens.sessions("user:123").await?.len());

    let stolen = tokens.refresh(&first.refresh_token, current_claims).await;
    println!("replayed   {}", stolen.err().ok_or("the spent token was accepted")?);

    let newest = tokens.refresh(&second.refresh_token, current_claims).await;
    println!("and then   {}", newest.err().ok_or("the session lived on")?);
    println!("ended      live sessions: {}", tokens.sessions("user:123").await?.len());
    Ok(())
}
