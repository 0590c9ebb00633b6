//! Once a call that ends access has returned, no check accepts the token, in any process.

mod dropped;
mod endings;
mod postgres;
mod reader;
mod redis;
mod turso;

use std::sync::Arc;
use std::time::Duration;

use tokenwheel::store::RecordStore;
use tokenwheel::*;

use self::endings::{ENDINGS, Ending, Target, Writer};
use self::reader::{FROM_STORE, Reader};
use crate::support::*;

/// Opens a `url`. After `own `, it opens the application's own pool or connection, and a file so
/// that it can only be read.
async fn open(store: &str) -> Arc<dyn RecordStore> {
    let (is_own, url) = store.strip_prefix("own ").map_or((false, store), |url| (true, url));
    match (url.split([':', '+']).next().unwrap(), is_own) {
        ("redis", false) => Arc::new(RedisRefreshStorage::connect(url).await.unwrap()),
        ("redis", true) => Arc::new(RedisRefreshStorage::new(redis_pool(url, 2))),
        ("postgres", false) => Arc::new(PgRefreshStorage::connect(url).await.unwrap()),
        ("postgres", true) => Arc::new(on_pg_pool(url, 2).await),
        (_, false) => Arc::new(TursoRefreshStorage::connect(url).await.unwrap()),
        ("http", true) => Arc::new(TursoRefreshStorage::new(on_sqld(url, "").await)),
        (_, true) => Arc::new(TursoRefreshStorage::new(only_reading(url).await)),
    }
}

/// A writer in this process, and a busy reader in another.
struct Instances {
    writer: Writer,
    reader: Reader,
}

impl Instances {
    async fn on(store: &str) -> Self {
        Self::apart(store, store).await
    }

    async fn apart(writer: &str, reader: &str) -> Self {
        Self { writer: Writer::on(open(writer).await), reader: Reader::start(reader) }
    }

    /// A token that the reader passes from memory.
    async fn cached(&mut self, ending: Ending, user: &str) -> Target {
        let target = persist(async || self.writer.prepare(ending, user).await).await;
        self.reader.warm(&target.token);
        target
    }

    /// The next check after each kind of call refuses a token that was in the reader's cache.
    async fn keep_the_promise(&mut self) {
        for ending in ENDINGS {
            let target = self.cached(ending, &format!("{ending:?}")).await;
            self.end(&target).await;
        }
        assert!(self.reader.diagnosis().contains("answers live checks from memory"));
    }

    /// The same where the reader cannot learn of changes, for the `cause` that `doctor` names.
    async fn keep_the_promise_without_a_cache(&mut self, cause: &str) {
        for ending in ENDINGS {
            let target = self.writer.prepare(ending, &format!("{ending:?}")).await.unwrap();
            for _ in 0..5 {
                assert_eq!(self.reader.check(&target.token), FROM_STORE);
            }
            self.end(&target).await;
        }
        self.assert_warned_of(cause);
    }

    fn assert_warned_of(&mut self, cause: &str) {
        let diagnosis = self.reader.diagnosis();
        assert!(diagnosis.contains("Warning") && diagnosis.contains(cause), "{diagnosis}");
    }

    async fn end(&mut self, target: &Target) {
        self.writer.end(target).await.unwrap();
        let expected = format!("{:?}", target.refusal());
        assert_eq!(self.reader.check(&target.token), expected, "{:?}", target.ending);
    }

    /// Logs out a token that was cached before a fault. Either instance may still feel the fault, but
    /// the reader never passes the token, and it goes back to caching.
    async fn recover(&mut self, cached: &Target) {
        persist(async || self.writer.end(cached).await).await;
        eventually("a refusal", async || match &*self.reader.check(&cached.token) {
            "Retry" => false,
            "SessionEnded" => true,
            answer => panic!("after the logout: {answer}"),
        })
        .await;
        self.keep_the_promise().await;
    }

    /// A session that `tamper` has ended or deleted behind tokenwheel's back is in the cache for
    /// seconds, unless a logout follows.
    async fn log_out_after(&mut self, tamper: impl AsyncFn(&str), refusal: Refusal) {
        for ending in [Ending::LogoutByAccessToken, Ending::LogoutEverywhere, Ending::ExpireClaims]
        {
            let target = self.cached(ending, &format!("{ending:?}{refusal:?}")).await;
            tamper(self.writer.service.verify(&target.token).unwrap().sid.as_ref().unwrap()).await;
            self.writer.end(&target).await.unwrap();
            assert_eq!(self.reader.check(&target.token), format!("{refusal:?}"), "{ending:?}");
        }
    }
}

/// Calls until the answer is not `Retry`.
async fn persist<T>(call: impl AsyncFn() -> Result<T, Error>) -> T {
    for _ in 0..1000 {
        match call().await {
            Err(error) if error.remedy() == Remedy::Retry => {}
            outcome => return outcome.unwrap(),
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    panic!("the store never recovered");
}
