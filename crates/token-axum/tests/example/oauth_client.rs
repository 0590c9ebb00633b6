//! The `oauth2` crate, as the public client `web`.

use oauth2::basic::{BasicClient, BasicErrorResponseType};
use oauth2::{
    ClientId, HttpRequest, HttpResponse, RefreshToken, RequestTokenError, RevocationUrl,
    StandardRevocableToken, TokenResponse, TokenUrl,
};

use crate::server::{Server, send};

/// The new access token and refresh token.
pub(crate) fn refresh(
    server: &Server,
    token: &str,
) -> Result<(String, String), BasicErrorResponseType> {
    let url = TokenUrl::new(format!("https://{}/oauth/token", server.address)).unwrap();
    let client = BasicClient::new(ClientId::new("web".to_owned())).set_token_uri(url);
    match client.exchange_refresh_token(&RefreshToken::new(token.to_owned())).request(&in_the_clear)
    {
        Ok(pair) => {
            let refresh_token = pair.refresh_token().unwrap();
            Ok((pair.access_token().secret().clone(), refresh_token.secret().clone()))
        }
        Err(RequestTokenError::ServerResponse(response)) => Err(response.error().clone()),
        Err(other) => panic!("{other:?}"),
    }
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
