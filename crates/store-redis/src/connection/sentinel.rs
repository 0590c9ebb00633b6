//! Asking the sentinels where the master is.

use std::collections::VecDeque;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{Client, ErrorKind, RedisError, RedisResult};
use tokio::sync::Mutex;

use super::open;
use crate::options::{Options, SentinelGroup};

pub(crate) struct Sentinels {
    options: Options,
    group: SentinelGroup,
    /// The one that last answered comes first.
    sentinels: Mutex<VecDeque<Sentinel>>,
    /// Short enough that one silent sentinel leaves time for the others.
    time_limit: Duration,
}

struct Sentinel {
    client: Client,
    connection: Option<MultiplexedConnection>,
}

impl Sentinels {
    pub(crate) fn new(
        options: &Options,
        group: &SentinelGroup,
        timeout: Duration,
    ) -> RedisResult<Self> {
        let sentinel =
            |url: &String| Ok(Sentinel { client: options.client(url)?, connection: None });
        let sentinels =
            group.sentinels.iter().map(sentinel).collect::<RedisResult<VecDeque<_>>>()?;
        Ok(Self {
            options: options.clone(),
            group: group.clone(),
            time_limit: (timeout / (sentinels.len() as u32 + 1)).min(Duration::from_secs(1)),
            sentinels: Mutex::new(sentinels),
        })
    }

    pub(crate) async fn master(&self) -> RedisResult<Client> {
        let mut sentinels = self.sentinels.lock().await;
        let mut failure = RedisError::from((ErrorKind::Io, "no sentinel answered in time"));
        for _ in 0..sentinels.len() {
            match tokio::time::timeout(self.time_limit, sentinels[0].ask(&self.group.name)).await {
                Ok(Ok((host, port))) => {
                    return self.options.client(&self.group.master_url(&host, port));
                }
                Ok(Err(error)) => failure = error,
                Err(_) => {}
            }
            sentinels.rotate_left(1);
        }
        Err(failure)
    }
}

impl Sentinel {
    /// The connection is kept only if it answers.
    async fn ask(&mut self, name: &str) -> RedisResult<(String, u16)> {
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => open(&self.client).await?,
        };
        let mut command = redis::cmd("SENTINEL");
        command.arg("get-master-addr-by-name").arg(name);
        let address: Option<(String, u16)> = command.query_async(&mut connection).await?;
        self.connection = Some(connection);
        let unknown = (ErrorKind::InvalidClientConfig, "the sentinel knows no master of that name");
        address.ok_or(unknown.into())
    }
}
