//! The driver's cluster connection, replaced when a node stops answering.
//!
//! The driver reconnects, follows slots and resends by itself. But it asks for the slots only after
//! a node has answered or hung up, so it never leaves a master that does neither.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::{FromRedisValue, RedisResult};

use super::request::Request;
use crate::options::{Options, tcp_settings};

/// A reconnection connects to every node, so they are kept this far apart.
const RECONNECT_PAUSE: Duration = Duration::from_millis(500);

pub(crate) struct Cluster {
    client: ClusterClient,
    connection: Mutex<ClusterConnection>,
    reconnecting: Arc<tokio::sync::Mutex<()>>,
}

impl Cluster {
    pub(crate) async fn connect(
        options: &Options,
        urls: &[String],
        timeout: Duration,
    ) -> RedisResult<Arc<Self>> {
        // The driver's own pauses between tries start above a second and grow to ten minutes.
        let mut builder = ClusterClient::builder(urls.iter().map(String::as_str))
            .tcp_settings(tcp_settings())
            .connection_timeout(timeout / 2)
            .response_timeout(timeout)
            .min_retry_wait(10)
            .max_retry_wait(200);
        if let Some(certificates) = options.certificates() {
            builder = builder.certs(certificates);
        }
        let client = builder.build()?;
        let connection = Mutex::new(client.get_async_connection().await?);
        Ok(Arc::new(Self { client, connection, reconnecting: Arc::default() }))
    }

    pub(crate) async fn send<T: FromRedisValue>(&self, request: Request<'_>) -> RedisResult<T> {
        let mut connection = self.connection().clone();
        request.on(&mut connection).await
    }

    /// Reconnects in the background. Until then, the old connection serves the other masters.
    pub(crate) fn reconnect(self: &Arc<Self>) {
        let Ok(reconnecting) = self.reconnecting.clone().try_lock_owned() else { return };
        let cluster = self.clone();
        tokio::spawn(async move {
            if let Ok(connection) = cluster.client.get_async_connection().await {
                *cluster.connection() = connection;
            }
            tokio::time::sleep(RECONNECT_PAUSE).await;
            drop(reconnecting);
        });
    }

    fn connection(&self) -> MutexGuard<'_, ClusterConnection> {
        self.connection.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
