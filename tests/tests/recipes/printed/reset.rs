#[derive(Deserialize)]
struct NewPassword {
    password: String,
}

async fn reset_password(
    State(app): State<App>,
    Path(token): Path<String>,
    Form(NewPassword { password }): Form<NewPassword>,
) -> Result<Response, AuthRejection> {
    // Whatever can fail before the link is spent goes first.
    if password.chars().count() < 12 {
        return Ok((StatusCode::BAD_REQUEST, "Use 12 characters or more.").into_response());
    }
    app.tokens.peek_one_time_token("reset", &token).await?;
    let hashing = tokio::task::spawn_blocking(move || hash(&password));
    let hash = hashing.await.map_err(Error::unavailable)?.map_err(Error::unavailable)?;

    // A task finishes every step, even if the client disconnects.
    let task = tokio::spawn(async move {
        let link = app.tokens.redeem_one_time_token("reset", &token).await?;
        app.update(&link.subject, |user| {
            user.password_hash = hash;
            user.password_version += 1;
        })?;
        app.tokens.logout_everywhere(&link.subject, None).await
    });
    task.await.map_err(Error::unavailable)??;
    Ok(Redirect::to("/login").into_response())
}

fn reset_routes() -> Router<App> {
    let ask = async |State(app), form| mail_link(app, "reset", form);
    let open = async |State(app), Path(token): Path<String>| {
        let field =
            maud::html! { label { "New password " input name="password" type="password"; } };
        link_page(app, "reset", &token, field).await
    };
    Router::new().route("/reset", post(ask)).route("/reset/{token}", get(open).post(reset_password))
}
