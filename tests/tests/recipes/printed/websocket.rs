use axum::extract::State;
use axum::extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code};
use axum::response::Response;
use tokenwheel::token_axum::Auth;
use tokenwheel::{Remedy, TokenService, wait_for_end};

async fn chat(
    State(tokens): State<TokenService>,
    Auth(user): Auth,
    upgrade: WebSocketUpgrade,
) -> Response {
    upgrade.on_upgrade(async move |mut socket| {
        let reason = tokio::select! {
            () = echo(&mut socket) => return,
            reason = wait_for_end(&tokens, &user) => reason,
        };
        let code = match reason.remedy() {
            Remedy::SignIn => close_code::POLICY, // 1008
            _ => close_code::AGAIN,               // 1013
        };
        _ = socket.send(Message::Close(Some(CloseFrame { code, reason: "".into() }))).await;
    })
}

/// Your own work goes here.
async fn echo(socket: &mut WebSocket) {
    while let Some(Ok(message)) = socket.recv().await {
        _ = socket.send(message).await;
    }
}
