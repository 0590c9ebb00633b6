//! `RecordStore` for a store's public type.

use std::sync::Arc;

use token_core::Runtime;
use tokio::runtime::Handle;

/// Both drivers need Tokio.
pub fn tokio_runtime() -> Arc<dyn Runtime> {
    Arc::new(|task| Handle::try_current().map(|tokio| tokio.spawn(task)).is_ok())
}

/// Implements `RecordStore` for a type whose method `records` gives its [`Records`](crate::Records),
/// with the module that has its `server_info` and `diagnose`. A blanket `impl` would break the orphan
/// rule.
#[macro_export]
macro_rules! impl_record_store {
    ($storage:ty, $diagnostics:ident) => {
        const _: () = {
            use token_core::store::*;
            use token_core::{Error, Runtime};

            #[async_trait]
            impl RecordStore for $storage {
                async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
                    self.records(call).insert(record).await
                }

                async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
                    self.records(call).load(id, &|_| true).await
                }

                async fn load_to_swap(
                    &self,
                    call: Call,
                    id: &RecordId,
                    is_expected: IsExpected<'_>,
                ) -> Result<Option<Record>, Error> {
                    self.records(call).load(id, is_expected).await
                }

                async fn load_many(
                    &self,
                    call: Call,
                    ids: &[RecordId],
                    _: &str,
                ) -> Result<Vec<Record>, Error> {
                    self.records(call).load_many(ids).await
                }

                async fn swap(
                    &self,
                    call: Call,
                    id: &RecordId,
                    expected_hash: &str,
                    next: &Record,
                ) -> Result<bool, Error> {
                    self.records(call).swap(id, expected_hash, next).await
                }

                async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
                    self.records(call).list(subject).await
                }

                async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
                    self.records(call).revoke_scope(scope).await
                }

                async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
                    self.records(call).purge(limit).await
                }

                async fn erase(
                    &self,
                    call: Call,
                    subject: &str,
                    is_expected: IsExpected<'_>,
                ) -> Result<u64, Error> {
                    self.records(call).erase(subject, is_expected).await
                }

                async fn changes(
                    &self,
                    call: Call,
                    cursor: Option<&str>,
                ) -> Result<Option<Changes>, Error> {
                    self.records(call).changes(cursor).await
                }

                fn runtime(&self) -> Option<std::sync::Arc<dyn Runtime>> {
                    Some($crate::tokio_runtime())
                }

                fn server_info(&self) -> ServerInfo {
                    $diagnostics::server_info(self)
                }

                async fn diagnose(&self, call: Call) -> Result<Vec<Finding>, Error> {
                    $diagnostics::diagnose(self, call).await
                }
            }
        };
    };
}
