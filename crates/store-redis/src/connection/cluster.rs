//! The driver's cluster connection, made anew when a node falls silent.
//!
//! The driver reconnects, follows slots and resends by itself. But it asks for the slots only after
//! a node has answered or hung up, so it never leaves a master that does neither.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::{FromRedisValue, RedisResult};

use crate::location::{Location, tcp_settings};
use crate::request::Request;

/// A renewal connects to every node, so they are kept this far apart.
const RENEWAL_PAUSE: Duration = Duration::from_millis(500);

pub(crate) struct Cluster {
    client: ClusterClient,
    connection: Mutex<ClusterConnection>,
    renewing: Arc<tokio::sync::Mutex<()>>,
}

impl Cluster {
    pub(crate) async fn connect(
        location: &Location,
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
        if let Some(certificates) = location.certificates() {
            builder = builder.certs(certificates);
        }
        let client = builder.build()?;
        let connection = Mutex::new(client.get_async_connection().await?);
        Ok(Arc::new(Self { client, connection, renewing: Arc::default() }))
    }

    pub(crate) async fn send<T: FromRedisValue>(&self, request: Request<'_>) -> RedisResult<T> {
        let mut connection = self.connection().clone();
        request.on(&mut connection).await
    }

    /// Connects anew in the background. Until then, the old connection serves the other masters.
    pub(crate) fn renew(self: &Arc<Self>) {
        let Ok(renewing) = self.renewing.clone().try_lock_owned() else { return };
        let cluster = self.clone();
        tokio::spawn(async move {
            if let Ok(connection) = cluster.client.get_async_connection().await {
                *cluster.connection() = connection;
            }
            tokio::time::sleep(RENEWAL_PAUSE).await;
            drop(renewing);
        });
    }

    fn connection(&self) -> MutexGuard<'_, ClusterConnection> {
        self.connection.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
