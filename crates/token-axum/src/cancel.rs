//! A server drops a request's future when its client leaves. Work that ends a session must go on.

use tokio::runtime::Handle;

/// Runs `work` in place. If this future is dropped first, a task finishes it.
pub(crate) async fn outlive<F: Future + Send + 'static>(work: F) -> F::Output {
    let mut running = OnDrop::new(Box::pin(work), spawn);
    let outcome = running.get_mut().await;
    drop(running.into_inner());
    outcome
}

/// Outside a Tokio runtime, `work` is dropped.
pub(crate) fn spawn(work: impl Future + Send + 'static) {
    if let Ok(runtime) = Handle::try_current() {
        runtime.spawn(async move { _ = work.await });
    }
}

/// Holds a value over an `await`, and hands it to a function if the future is dropped there.
pub(crate) struct OnDrop<T, F: FnOnce(T)>(Option<(T, F)>);

impl<T, F: FnOnce(T)> OnDrop<T, F> {
    pub(crate) fn new(value: T, rescue: F) -> Self {
        Self(Some((value, rescue)))
    }

    fn get_mut(&mut self) -> &mut T {
        &mut self.0.as_mut().expect("only `into_inner` and `drop` take it").0
    }

    pub(crate) fn into_inner(mut self) -> T {
        self.0.take().expect("only `into_inner` and `drop` take it").0
    }
}

impl<T, F: FnOnce(T)> Drop for OnDrop<T, F> {
    fn drop(&mut self) {
        // A future that has panicked must not be polled again.
        if let Some((value, rescue)) = self.0.take().filter(|_| !std::thread::panicking()) {
            rescue(value);
        }
    }
}
