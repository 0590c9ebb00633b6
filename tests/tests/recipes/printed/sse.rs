use std::convert::Infallible;

use axum::extract::State;
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use futures_util::{StreamExt, stream};
use tokenwheel::token_axum::Auth;
use tokenwheel::{TokenService, wait_for_end};

async fn events(State(tokens): State<TokenService>, Auth(user): Auth) -> impl IntoResponse {
    // Your own events go here.
    let events = stream::iter([Event::default().data("hello")]).chain(stream::pending());
    let events = events.take_until(wait_for_end(&tokens, &user));
    Sse::new(events.map(Ok::<_, Infallible>)).keep_alive(KeepAlive::default())
}
