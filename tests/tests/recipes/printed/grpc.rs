use futures_util::{Stream, StreamExt, stream};
use tokenwheel::{Remedy, SessionEnd};
use tonic::Status;

/// A streaming method returns `until(wait_for_end(&tokens, &user), messages)`.
fn until<T>(
    end: SessionEnd,
    messages: impl Stream<Item = Result<T, Status>>,
) -> impl Stream<Item = Result<T, Status>> {
    stream::unfold((end, Box::pin(messages)), async |(mut end, mut messages)| {
        let next = tokio::select! {
            biased;
            reason = &mut end => Err(match reason.remedy() {
                Remedy::SignIn => Status::unauthenticated("get a new token"),
                _ => Status::unavailable("try again"),
            }),
            message = messages.next() => message?,
        };
        Some((next, (end, messages)))
    })
}
