/// In place of a login. `user` is the account as it was when its password passed.
async fn ticket_for(app: &App, user: &User) -> Result<String, Error> {
    let ticket = NewOneTimeToken::new("code").data(user.password_version);
    app.tokens.issue_one_time_token_for(&user.subject, &ticket).await
}

#[derive(Deserialize)]
struct Code {
    ticket: String,
    code: String,
}

async fn enter_code(
    State(app): State<App>,
    browser: Browser,
    Form(form): Form<Code>,
) -> Result<Redirect, AuthRejection> {
    let ticket = app.tokens.try_one_time_token("code", &form.ticket).await?;
    let account =
        || app.find(|it| it.subject == ticket.subject && ticket.data == it.password_version);
    let user =
        account().filter(|user| is_right_code(user, &form.code)).ok_or(AuthRejection::Forbidden)?;

    app.tokens.redeem_one_time_token("code", &form.ticket).await?;
    browser.clone().grant(Grant::new().claim("mfa", true)).login(&user.claims()?).await?;
    // A reset or a ban may have overtaken this login.
    if account().is_none() {
        browser.logout().await?;
        return Err(AuthRejection::Forbidden);
    }
    Ok(Redirect::to("/"))
}

fn with_second_factor(app: &App, routes: Router<App>) -> Router<App> {
    let mfa = AuthLayer::required(app.tokens.clone()).claim("mfa", true);
    routes.route_layer(mfa).route("/code", post(enter_code))
}
