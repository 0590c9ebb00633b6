async fn delete_user(app: &App, subject: &str) -> Result<(), Error> {
    app.users.lock().unwrap().remove(subject);
    app.tokens.erase(subject).await?;
    // Only if you have a second factor.
    app.tokens.erase(&format!("{TICKET}{subject}")).await?;
    Ok(())
}
