async fn delete_user(app: &App, subject: &str) -> Result<(), Error> {
    app.users.lock().unwrap().remove(subject);
    app.tokens.erase(subject).await?;
    Ok(())
}
