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
    if !is_right_code(&user_of(&app, &ticket)?, &form.code) {
        return Err(AuthRejection::Forbidden);
    }
    app.tokens.redeem_one_time_token("code", &form.ticket).await?;
    log_in(&app, browser.grant(Grant::new().claim("mfa", true)), &ticket).await?;
    Ok(Redirect::to("/"))
}

fn with_second_factor(app: &App, routes: Router<App>) -> Router<App> {
    let mfa = AuthLayer::required(app.tokens.clone()).claim("mfa", true);
    routes.route_layer(mfa).route("/code", post(enter_code))
}

/// For the routes that take API keys. Creating a key has needed the second factor.
fn with_second_factor_or_key(app: &App, routes: Router<App>) -> Router<App> {
    let check = async |user: Auth, request: axum::extract::Request| match user.is_api_key() {
        true => Ok(request),
        false => user.require_claim("mfa", true).map(|()| request),
    };
    routes.route_layer(axum::middleware::map_request_with_state(app.clone(), check))
}
