//! Sides that take turns in this process, and the clients that refresh.

use anyhow::Result;
use async_trait::async_trait;
use tokenwheel::TokenService;

use super::Rounds;
use crate::backend::Store;
use crate::load::{Client, Clients, SESSIONS, rate};
use crate::workload;

pub const COUNTS: [(usize, &str); 2] = [(1, "1 client"), (16, "16 clients")];

/// Each side's rate in each round. A side without clients has none.
pub async fn rates<const N: usize>(
    mut sides: [Clients; N],
    rounds: Rounds,
) -> Result<[Vec<f64>; N]> {
    let mut rates = [const { Vec::new() }; N];
    for (side, counts) in rounds.turns(N) {
        if !sides[side].is_empty() {
            let rate = rate(&mut sides[side], rounds.turn).await?;
            rates[side].extend(counts.then_some(rate));
        }
    }
    Ok(rates)
}

pub fn new_id() -> String {
    uuid::Uuid::new_v4().to_string()
}

struct ByService {
    service: TokenService,
    tokens: Vec<String>,
}

pub async fn by_service(service: &TokenService) -> Result<Box<dyn Client>> {
    let mut tokens = Vec::new();
    for _ in 0..SESSIONS {
        tokens.push(workload::login(service, &new_id()).await?);
    }
    Ok(Box::new(ByService { service: service.clone(), tokens }))
}

#[async_trait]
impl Client for ByService {
    async fn work(&mut self, session: usize) -> Result<()> {
        workload::refresh(&self.service, &mut self.tokens[session]).await
    }
}

/// Makes a [`Client`] that calls `get` and `rotate`. It is a macro so that one text serves our
/// `RefreshTokenStorage` and the peer's, whichever is in scope.
macro_rules! by_get_and_rotate {
    ($storage:expr, $metadata:expr) => {{
        use $crate::load::{Client, SESSIONS};
        use $crate::speed::clients::new_id;

        struct Rotating<S>(S, Vec<String>);

        fn expiry() -> chrono::DateTime<chrono::Utc> {
            chrono::Utc::now() + chrono::Duration::days(7)
        }

        #[async_trait::async_trait]
        impl<S: RefreshTokenStorage> Client for Rotating<S> {
            async fn work(&mut self, session: usize) -> anyhow::Result<()> {
                let Self(storage, ids) = self;
                let (old, new) = (&ids[session], new_id());
                let Some(data) = storage.get(old).await?.filter(|data| !data.is_revoked) else {
                    anyhow::bail!("a current token is not live");
                };
                let (user, family) = (&data.user_id, &data.family_id);
                storage.rotate(old, &new, user, family, expiry(), &data.metadata).await?;
                ids[session] = new;
                Ok(())
            }
        }

        let client = Rotating($storage, (0..SESSIONS).map(|_| new_id()).collect());
        for id in &client.1 {
            client.0.store(id, &new_id(), &new_id(), expiry(), &$metadata).await?;
        }
        Box::new(client) as Box<dyn Client>
    }};
}
#[cfg(feature = "peers")]
pub(crate) use by_get_and_rotate;

pub async fn by_storage(store: &Store) -> Result<Box<dyn Client>> {
    use tokenwheel::RefreshTokenStorage;
    Ok(by_get_and_rotate!(store.clone(), workload::metadata()))
}
