//! Capturing warnings.

use std::io::Write;
use std::sync::{Arc, Mutex};

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// What `work` gives, and its warnings.
pub(crate) fn warnings_of<T>(work: impl FnOnce() -> T) -> (T, String) {
    // While there is only one subscriber, tracing lets whichever thread comes first decide for all.
    let _second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new());
    let (log, subscriber) = (Log::default(), tracing_subscriber::fmt());
    let writer = log.clone();
    let subscriber = subscriber.with_max_level(tracing::Level::WARN);
    let subscriber = subscriber.with_writer(move || writer.clone()).finish();
    let outcome = tracing::subscriber::with_default(subscriber, work);
    (outcome, String::from_utf8(log.0.lock().unwrap().clone()).unwrap())
}
