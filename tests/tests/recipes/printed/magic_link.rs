async fn log_in_by_link(
    State(app): State<App>,
    browser: Browser,
    Path(token): Path<String>,
) -> Result<Redirect, AuthRejection> {
    let link = app.tokens.redeem_one_time_token("magic", &token).await?;
    let user = app.find(|user| user.subject == link.subject).ok_or(AuthRejection::Forbidden)?;
    browser.login(&user.claims()?).await?;
    Ok(Redirect::to("/"))
}

fn magic_link_routes() -> Router<App> {
    let ask = async |State(app), form| mail_link(app, "magic", form);
    let open = async |State(app), Path(token): Path<String>| {
        link_page(app, "magic", &token, maud::html! {}).await
    };
    Router::new().route("/magic", post(ask)).route("/magic/{token}", get(open).post(log_in_by_link))
}
