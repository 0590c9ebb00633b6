//! An actix-web extractor for an access token.

#[path = "shared/demo.rs"]
mod demo;

use std::pin::Pin;

use actix_web::dev::Payload;
use actix_web::error::{ErrorInternalServerError, ErrorServiceUnavailable, InternalError};
use actix_web::{App, FromRequest, HttpRequest, HttpResponse, test, web};
use tokenwheel::{ClaimsBuilder, NewApiKey, Remedy, TokenService, VerifiedClaims};

struct Auth(VerifiedClaims);

impl FromRequest for Auth {
    type Error = actix_web::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Self, Self::Error>>>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let request = request.clone();
        Box::pin(async move {
            let tokens = request.app_data::<TokenService>();
            let tokens = tokens.ok_or_else(|| ErrorInternalServerError("no TokenService"))?;
            let header = request
                .headers()
                .get("authorization")
                .and_then(|it| it.to_str().ok()?.split_once(' '));
            let bearer = header.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
            let (_, token) = bearer.ok_or_else(|| challenge(r#"Bearer realm="api""#))?;
            tokens.authenticate(token).await.map(Self).map_err(|error| match error.remedy() {
                Remedy::SignIn => challenge(r#"Bearer error="invalid_token""#),
                Remedy::Retry => ErrorServiceUnavailable("try again"),
                _ => ErrorInternalServerError("cannot check the token"),
            })
        })
    }
}

fn challenge(text: &'static str) -> actix_web::Error {
    let response = HttpResponse::Unauthorized().insert_header(("www-authenticate", text)).finish();
    InternalError::from_response(text, response).into()
}

async fn me(Auth(claims): Auth) -> String {
    claims.sub.clone()
}

fn main() -> Result<(), tokenwheel::Error> {
    actix_web::rt::System::new().block_on(async {
        let tokens = demo::builder()?.build()?;
        // A server gives this `App` to `HttpServer::new`.
        let app =
            test::init_service(App::new().app_data(tokens.clone()).route("/me", web::get().to(me)))
                .await;

        let pair =
            tokens.login(&ClaimsBuilder::new().user("123").build()?, &Default::default()).await?;
        let header = ("authorization", format!("Bearer {}", pair.access_token));
        let request =
            || test::TestRequest::get().uri("/me").insert_header(header.clone()).to_request();
        assert_eq!(test::call_and_read_body(&app, request()).await, "user:123");
        tokens.logout(&pair.refresh_token).await?;
        assert_eq!(test::call_service(&app, request()).await.status(), 401);
        println!("The request passed until the logout.");

        // `authenticate` takes no API key. For the routes that should, call an `ApiKeyVerifier`'s.
        let key = tokens.create_api_key_for("user:123", &NewApiKey::new("script")).await?.secret;
        let request = test::TestRequest::get().uri("/me");
        let request = request.insert_header(("authorization", format!("Bearer {key}")));
        assert_eq!(test::call_service(&app, request.to_request()).await.status(), 401);
        Ok(())
    })
}

#[test]
fn it_runs() {
    main().unwrap();
}
