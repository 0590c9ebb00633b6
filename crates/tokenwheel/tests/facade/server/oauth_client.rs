//! The `oauth2` crate, as the public client `web`.

use oauth2::basic::{
    BasicClient, BasicErrorResponseType, BasicRequestTokenError, BasicTokenResponse,
};
use oauth2::{
    ClientId, HttpRequest, HttpResponse, RefreshToken, RequestTokenError, RevocationUrl, Scope,
    StandardRevocableToken, TokenResponse, TokenUrl,
};

use super::process::{Server, send};

/// The new access token and refresh token.
pub(crate) fn refresh(
    server: &Server,
    token: &str,
) -> Result<(String, String), BasicErrorResponseType> {
    let pair = refresh_for(server, token, &[])?;
    Ok((pair.access_token().secret().clone(), pair.refresh_token().unwrap().secret().clone()))
}

pub(crate) fn refresh_for(
    server: &Server,
    token: &str,
    scopes: &[&str],
) -> Result<BasicTokenResponse, BasicErrorResponseType> {
    exchange(&server.address, token, scopes).map_err(|error| match error {
        RequestTokenError::ServerResponse(response) => response.error().clone(),
        other => panic!("{other:?}"),
    })
}

pub(crate) fn exchange(
    address: &str,
    token: &str,
    scopes: &[&str],
) -> Result<BasicTokenResponse, BasicRequestTokenError<ureq::Error>> {
    let url = TokenUrl::new(format!("https://{address}/oauth/token")).unwrap();
    let client = BasicClient::new(ClientId::new("web".to_owned())).set_token_uri(url);
    let (token, scopes) =
        (RefreshToken::new(token.to_owned()), scopes.iter().map(|it| Scope::new(it.to_string())));
    client.exchange_refresh_token(&token).add_scopes(scopes).request(&in_the_clear)
}

pub(crate) fn revoke(server: &Server, token: &str) {
    let url = RevocationUrl::new(format!("https://{}/oauth/revoke", server.address)).unwrap();
    let client = BasicClient::new(ClientId::new("web".to_owned())).set_revocation_url(url);
    let token = StandardRevocableToken::RefreshToken(RefreshToken::new(token.to_owned()));
    client.revoke_token(token).unwrap().request(&in_the_clear).unwrap();
}

/// The client insists on an https URL for revocation, so this stands in for the proxy that would
/// end TLS before the example.
fn in_the_clear(mut request: HttpRequest) -> Result<HttpResponse, ureq::Error> {
    *request.uri_mut() = request.uri().to_string().replacen("https", "http", 1).parse().unwrap();
    send(request)
}
