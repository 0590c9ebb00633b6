/// The user of a link or a ticket, unless they are banned or have changed their password since.
fn user_of(app: &App, token: &OneTimeToken) -> Result<User, AuthRejection> {
    let user = app.find(|it| it.subject == token.subject && token.data == it.password_version);
    user.ok_or(AuthRejection::Forbidden)
}

async fn log_in(app: &App, browser: Browser, token: &OneTimeToken) -> Result<(), AuthRejection> {
    browser.login(&user_of(app, token)?.claims()?).await?;
    // A reset or a ban may have overtaken this login.
    if let Err(refusal) = user_of(app, token) {
        browser.logout().await?;
        return Err(refusal);
    }
    Ok(())
}

async fn log_in_by_link(
    State(app): State<App>,
    browser: Browser,
    Path(token): Path<String>,
) -> Result<Redirect, AuthRejection> {
    let link = app.tokens.redeem_one_time_token("magic", &token).await?;
    log_in(&app, browser, &link).await?;
    Ok(Redirect::to("/"))
}

fn magic_link_routes() -> Router<App> {
    let ask = async |State(app), form| mail_link(app, "magic", form);
    let open = async |State(app), Path(token): Path<String>| {
        link_page(app, "magic", &token, maud::html! {}).await
    };
    Router::new().route("/magic", post(ask)).route("/magic/{token}", get(open).post(log_in_by_link))
}
