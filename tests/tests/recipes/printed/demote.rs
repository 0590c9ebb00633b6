/// The handler of `POST /users/{subject}/demote`.
async fn demote(
    State(app): State<App>,
    admin: Auth,
    Path(subject): Path<String>,
) -> Result<(), AuthRejection> {
    admin.require_role("admin")?;
    // axum drops a handler whose client disconnects. A task still finishes both steps.
    let task = tokio::spawn(async move {
        app.update(&subject, |user| user.role = "member".into())?;
        app.tokens.expire_claims(&subject).await
    });
    task.await.map_err(Error::unavailable)??;
    Ok(())
}

async fn ban(app: &App, subject: &str) -> Result<u64, Error> {
    app.update(subject, |user| user.is_banned = true)?;
    app.tokens.logout_everywhere(subject, None).await
}
