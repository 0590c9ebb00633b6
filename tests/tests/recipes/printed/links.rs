#[derive(Deserialize)]
struct Address {
    email: String,
}

/// A task does all the work, so that neither the answer nor its timing tells who has an account.
fn mail_link(app: App, purpose: &'static str, Form(to): Form<Address>) -> &'static str {
    tokio::spawn(async move {
        let Some(user) = app.find(|user| user.email == to.email) else { return };
        let new = NewOneTimeToken::new(purpose).data(user.password_version);
        match app.tokens.issue_one_time_token_for(&user.subject, &new).await {
            // Never take the site's address from the request's `Host`.
            Ok(token) => {
                _ = app.outbox.send((user.email, format!("https://shop.example/{purpose}/{token}")))
            }
            Err(error) => tracing::warn!(%error, "a link was not sent"),
        }
    });
    "If that account exists, a link is on its way."
}

/// The page that a link opens. Mail scanners open it too, so it spends nothing.
async fn link_page(
    app: App,
    purpose: &str,
    token: &str,
    fields: maud::Markup,
) -> Result<Response, AuthRejection> {
    let user = match app.tokens.peek_one_time_token(purpose, token).await {
        Err(Error::Refused(_)) => None,
        link => link.map(|link| app.find(|user| user.subject == link.subject))?,
    };
    let Some(user) = user else {
        return Ok((StatusCode::GONE, "Ask for a new link.").into_response());
    };
    let headers = [
        ("cache-control", "no-store"),
        ("content-security-policy", "frame-ancestors 'none'"),
        // With `no-referrer`, the form could fail the CSRF check.
        ("referrer-policy", "strict-origin"),
    ];
    let page =
        maud::html! { form method="post" { (fields) button { "Continue as " (user.email) } } };
    Ok((headers, axum::response::Html(page.into_string())).into_response())
}
