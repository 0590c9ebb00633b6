//! The one task that watches all of a service's streams.
//!
//! It is a task of its own, since a stream whose client has stopped reading is not polled. Its timer,
//! its read of the changes and its checks run side by side, so that a slow one delays no other.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use super::queue;
use super::stream::{Step, Stream};
use crate::lock::lock;
use crate::runtime::yield_now;
use crate::service::TokenService;
use crate::service::live::verdict::Proof;
use crate::service::live::view::Check;
use crate::{Error, Refusal};

/// How often the changes are read. The rest of a second is left for the store's answers.
const TICK: Duration = Duration::from_millis(250);

/// How many streams the store is asked about at once.
const MAX_ASKING: usize = 16;

type Job = Pin<Box<dyn Future<Output = Done> + Send>>;

enum Done {
    Tick,
    Read(Result<(), Error>),
    Asked(u64, Arc<Stream>, Result<Proof, Error>),
}

pub(super) struct Poller {
    service: TokenService,
    jobs: Vec<Job>,
    /// The streams to ask about, the most urgent last.
    queue: Vec<u64>,
    asking: usize,
    /// The check that the read under way is for.
    reading: Option<Check>,
    /// Whether the last read failed.
    is_failing: bool,
    last_error: Option<Error>,
    is_retired: bool,
}

impl Poller {
    pub(super) fn new(service: TokenService) -> Self {
        Self {
            service,
            jobs: Vec::new(),
            queue: Vec::new(),
            asking: 0,
            reading: None,
            is_failing: false,
            last_error: None,
            is_retired: false,
        }
    }

    pub(super) async fn run<F: Future + Send + 'static>(mut self, sleep: impl Fn(Duration) -> F) {
        self.start(async { Done::Tick });
        loop {
            for done in self.finished_jobs().await {
                match done {
                    Done::Tick if self.retire_if_idle() => return,
                    Done::Tick => {
                        let timer = sleep(TICK);
                        self.start(async { (timer.await, Done::Tick).1 });
                        self.read_changes();
                    }
                    Done::Read(outcome) => self.after_read(outcome),
                    Done::Asked(id, stream, answer) => self.after_asking(id, &stream, answer),
                }
            }
            self.ask();
            // A store in memory never waits, and other tasks need their turn.
            yield_now().await;
        }
    }

    fn start(&mut self, job: impl Future<Output = Done> + Send + 'static) {
        self.jobs.push(Box::pin(job));
    }

    async fn finished_jobs(&mut self) -> Vec<Done> {
        poll_fn(|context| {
            let mut finished = Vec::new();
            let mut poll = |job: &mut Job| job.as_mut().poll(context).map(|it| finished.push(it));
            self.jobs.retain_mut(|job| poll(job).is_pending());
            if finished.is_empty() { Poll::Pending } else { Poll::Ready(finished) }
        })
        .await
    }

    fn retire_if_idle(&mut self) -> bool {
        let mut registry = lock(&self.service.0.live.streams);
        self.is_retired = registry.open.is_empty();
        registry.has_poller = !self.is_retired;
        self.is_retired
    }

    fn read_changes(&mut self) {
        if let Some(check) = self.reading {
            // The last read is still under way, and the streams cannot wait for it.
            return self.plan(&check);
        }
        let service = self.service.clone();
        let check = service.0.live.view().begin_check(service.now(), Duration::ZERO);
        self.reading = Some(check);
        self.start(async move { Done::Read(service.catch_up(&check).await) });
    }

    fn after_read(&mut self, outcome: Result<(), Error>) {
        if std::mem::replace(&mut self.is_failing, outcome.is_err()) && outcome.is_ok() {
            lock(&self.service.0.live.streams).open.values().for_each(|it| it.forget_failure());
        }
        self.last_error = outcome.err().or(self.last_error.take());
        if let Some(check) = self.reading.take() {
            self.plan(&check);
        }
    }

    /// Decides about every stream. `check` began with the tick.
    fn plan(&mut self, check: &Check) {
        let (live, now) = (&self.service.0.live, self.service.now());
        let (mut needs, mut ended) = (Vec::new(), Vec::new());
        let registry = lock(&live.streams);
        for (&id, stream) in &registry.open {
            match stream.next_step(&live.view(), check, now) {
                Step::Nothing => {}
                Step::Ask(need) => needs.push((id, stream.token.shard(), need)),
                Step::Expire => ended.push((id, Refusal::Expired.into())),
                Step::GiveUp => ended.push((id, self.unknown_for_too_long())),
            }
        }
        let open = registry.open.len();
        drop(registry);
        self.queue = queue::order(needs, open);
        ended.into_iter().for_each(|(id, reason)| self.end(id, reason));
    }

    fn ask(&mut self) {
        while self.asking < MAX_ASKING
            && let Some(id) = self.queue.pop()
        {
            let Some(stream) = lock(&self.service.0.live.streams).open.get(&id).cloned() else {
                continue;
            };
            let (service, max_age) =
                (self.service.clone(), stream.begin_asking(self.service.now()));
            self.asking += 1;
            self.start(async move {
                let ask = async {
                    service.prove(&mut service.store_to_read()?, &stream.token, max_age).await
                };
                let answer = ask.await.map(|(proof, _)| proof);
                Done::Asked(id, stream, answer)
            });
        }
    }

    fn after_asking(&mut self, id: u64, stream: &Stream, answer: Result<Proof, Error>) {
        self.asking -= 1;
        match stream.finish_asking(&answer, self.service.now()) {
            Some(refusal) => self.end(id, refusal.into()),
            None => self.last_error = answer.err().or(self.last_error.take()),
        }
    }

    fn end(&self, id: u64, reason: Error) {
        let stream = lock(&self.service.0.live.streams).open.remove(&id);
        if let Some(stream) = stream {
            stream.end(reason.into());
        }
    }

    fn unknown_for_too_long(&self) -> Error {
        let cause = self.last_error.as_ref().map(|error| format!(" (last error: {error})"));
        let cause = cause.unwrap_or_default();
        Error::unavailable(format!("the store has not told of this session for a minute{cause}"))
    }
}

/// If the task is dropped or panics, its streams end: nobody would tell them of a logout.
impl Drop for Poller {
    fn drop(&mut self) {
        if self.is_retired {
            return;
        }
        let open = {
            let mut registry = lock(&self.service.0.live.streams);
            registry.has_poller = false;
            std::mem::take(&mut registry.open)
        };
        let message = "the task that watches streams has stopped; it needs a runtime with timers";
        let reason = Arc::new(Error::unavailable(message));
        open.values().for_each(|stream| stream.end(reason.clone()));
    }
}
