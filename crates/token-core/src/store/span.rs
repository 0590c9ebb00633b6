//! The span of one call to the store, in OpenTelemetry's conventions for database clients. It names
//! no record, and no subject.

use tracing::Span;
use tracing::field::Empty;

use super::{RecordStore, ServerInfo};
use crate::{Error, Remedy};

pub(super) fn of(store: &(impl RecordStore + ?Sized), operation: &'static str) -> Span {
    let span = tracing::info_span!(
        target: "tokenwheel",
        "store",
        otel.kind = "client",
        otel.name = Empty,
        otel.status_code = Empty,
        db.operation.name = operation,
        db.system.name = Empty,
        db.namespace = Empty,
        db.collection.name = Empty,
        server.address = Empty,
        server.port = Empty,
        error.type = Empty,
    );
    if !span.is_disabled() {
        let ServerInfo { system, namespace, collection, address, port, .. } = store.server_info();
        let name = collection.map_or(operation.to_owned(), |table| format!("{operation} {table}"));
        span.record("otel.name", name).record("db.system.name", system);
        span.record("db.namespace", namespace).record("db.collection.name", collection);
        span.record("server.address", address).record("server.port", port.map(i64::from));
    }
    span
}

pub(super) fn fail(span: &Span, error: &Error) {
    let kind = if error.remedy() == Remedy::Retry { "unavailable" } else { "configuration" };
    span.record("otel.status_code", "ERROR").record("error.type", kind);
}
