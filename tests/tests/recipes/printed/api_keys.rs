use tokenwheel::{ApiKey, NewApiKey, token_axum::ApiKeyLayer};

#[derive(Deserialize)]
struct Name {
    name: String,
}

async fn create_key(
    State(app): State<App>,
    user: Auth,
    Json(form): Json<Name>,
) -> Result<Response, AuthRejection> {
    let key = NewApiKey::new(form.name).grant(Grant::new().scope("reports"));
    let created = app.tokens.create_api_key(&user, &key).await?;
    Ok(([("cache-control", "no-store")], Json(created)).into_response())
}

async fn list_keys(State(app): State<App>, user: Auth) -> Result<Json<Vec<ApiKey>>, AuthRejection> {
    Ok(Json(app.tokens.api_keys(&user.sub).await?))
}

async fn revoke_key(
    State(app): State<App>,
    user: Auth,
    Path(id): Path<String>,
) -> Result<StatusCode, AuthRejection> {
    let ended = app.tokens.revoke_api_key(&user.sub, &id).await?;
    Ok(if ended { StatusCode::NO_CONTENT } else { StatusCode::NOT_FOUND })
}

/// A key outlasts a session, so these routes need a recent login. A key never has one.
fn key_routes(app: &App) -> Router<App> {
    let recent =
        AuthLayer::required(app.tokens.clone()).recent_login(std::time::Duration::from_secs(600));
    let routes = Router::new().route("/keys", get(list_keys).post(create_key));
    routes.route("/keys/{id}", delete(revoke_key)).route_layer(recent)
}

fn open_to_keys(app: App, reports: Router<App>) -> Router<App> {
    let keys = ApiKeyLayer::new(app.tokens.clone(), move |key| app.clone().current_claims(key));
    reports.layer(keys.scope("reports"))
}
