//! A tonic service behind a live check, and a client that calls it. The standard health service
//! stands in for your own.

#[path = "shared/demo.rs"]
mod demo;

use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use tokenwheel::{ClaimsBuilder, NewApiKey, Remedy, TokenService, VerifiedClaims};
use tonic::metadata::MetadataMap;
use tonic::service::Routes;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server};
use tonic::{Code, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

async fn check(tokens: &TokenService, metadata: MetadataMap) -> Result<VerifiedClaims, Status> {
    let header =
        metadata.get("authorization").and_then(|value| value.to_str().ok()?.split_once(' '));
    let bearer = header.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let (_, token) = bearer.ok_or_else(|| Status::unauthenticated("no bearer token"))?;
    tokens.authenticate(token).await.map_err(|error| match error.remedy() {
        Remedy::SignIn => Status::unauthenticated("invalid token"),
        Remedy::Retry => Status::unavailable("try again"),
        _ => Status::internal("cannot check the token"),
    })
}

/// An interceptor cannot wait for the store, so this is a middleware. A method finds the claims with
/// `request.extensions().get::<VerifiedClaims>()`.
async fn authenticate(
    State(tokens): State<TokenService>,
    mut request: Request,
    next: Next,
) -> Response {
    match check(&tokens, MetadataMap::from_headers(request.headers().clone())).await {
        Ok(claims) => {
            request.extensions_mut().insert(claims);
            next.run(request).await
        }
        Err(status) => status.into_http(),
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let tokens = demo::builder()?.build()?;
    let routes = Routes::new(tonic_health::server::health_reporter().1).into_axum_router();
    let routes = routes.layer(from_fn_with_state(tokens.clone(), authenticate));
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse()?)?;
    let url = format!("http://{}", incoming.local_addr()?);
    tokio::spawn(Server::builder().add_routes(routes.into()).serve_with_incoming(incoming));

    let mut client = HealthClient::new(Channel::from_shared(url)?.connect().await?);
    let mut call = async |token: &str| {
        let mut request = tonic::Request::new(HealthCheckRequest::default());
        request.metadata_mut().insert("authorization", format!("Bearer {token}").parse().unwrap());
        client.check(request).await.map_or_else(|status| status.code(), |_| Code::Ok)
    };
    let pair =
        tokens.login(&ClaimsBuilder::new().user("123").build()?, &Default::default()).await?;
    assert_eq!(call(&pair.access_token).await, Code::Ok);
    assert_eq!(call("forged").await, Code::Unauthenticated);
    // `authenticate` takes no API key. For the services that should, call an `ApiKeyVerifier`'s.
    let key = tokens.create_api_key_for("user:123", &NewApiKey::new("script")).await?;
    assert_eq!(call(&key.secret).await, Code::Unauthenticated);
    tokens.logout(&pair.refresh_token).await?;
    assert_eq!(call(&pair.access_token).await, Code::Unauthenticated);
    println!("The call passed with a live token, and with no other.");
    Ok(())
}

#[test]
fn it_runs() {
    main().unwrap();
}
