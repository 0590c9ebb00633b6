//! What is Turso's own: files that are shared and reopened, and the remote protocol.

use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use test_servers::{Certificates, Proxy, Sqld};
use tokenwheel::*;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};

use crate::support::*;

#[tokio::test]
async fn a_file_keeps_its_sessions_and_logouts_across_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("file:{}", folder.path().join("a b.db").display());
    let open = async || service(TursoRefreshStorage::connect(&url).await.unwrap(), 0);

    let before = open().await;
    let (kept, ended) = (session(&before, 3).await, session(&before, 0).await);
    before.logout(&ended.refresh_token).await.unwrap();
    drop(before);

    let after = open().await;
    refresh(&after, &kept.refresh_token).await.unwrap();
    let refused = refresh(&after, &ended.refresh_token).await.unwrap_err();
    assert_eq!(refused.refusal(), Some(Refusal::SessionEnded));
}

/// The test runs itself again as each of the processes, on a file that none has made yet.
#[tokio::test]
async fn several_processes_share_one_file() {
    const FILE: &str = "SHARED_TURSO_FILE";
    if let Ok(file) = std::env::var(FILE) {
        session(&service(TursoRefreshStorage::connect(&file).await.unwrap(), 0), 100).await;
        return;
    }

    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("a.db");
    let mut process = Command::new(std::env::current_exe().unwrap());
    process.args(["--exact", "turso::several_processes_share_one_file"]).env(FILE, &file);
    process.stdout(std::process::Stdio::piped());
    for child in [(); 4].map(|()| process.spawn().unwrap()) {
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    }

    let store = TursoRefreshStorage::connect(file.to_str().unwrap()).await.unwrap();
    assert_eq!(service(store, 0).sessions("user:1").await.unwrap().len(), 4);
}

#[cfg(unix)]
#[tokio::test]
async fn only_its_owner_can_read_a_new_file() {
    use std::os::unix::fs::PermissionsExt;
    let folder = tempfile::tempdir().unwrap();
    let _open =
        TursoRefreshStorage::connect(folder.path().join("a.db").to_str().unwrap()).await.unwrap();
    for name in ["a.db", "a.db-wal"] {
        assert_eq!(folder.path().join(name).metadata().unwrap().permissions().mode() & 0o077, 0);
    }
}

#[tokio::test]
async fn a_file_that_cannot_be_used_is_named_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let notes = "These are someone's notes, and no database.".repeat(9);
    std::fs::write(folder.path().join("notes.txt"), &notes).unwrap();
    for name in ["notes.txt", "no such folder/a.db"] {
        let outcome =
            TursoRefreshStorage::connect(folder.path().join(name).to_str().unwrap()).await;
        assert_misconfigured(outcome, name);
    }
    assert_eq!(std::fs::read_to_string(folder.path().join("notes.txt")).unwrap(), notes);
}

#[tokio::test]
async fn a_missing_migration_and_a_later_schema_are_named() {
    let connection =
        libsql::Builder::new_local(":memory:").build().await.unwrap().connect().unwrap();
    let store = TursoRefreshStorage::new(connection.clone());
    assert_misconfigured(store.get("a").await, "migrate()");

    store.migrate().await.unwrap();
    connection.execute("INSERT INTO tokenwheel_migrations VALUES (3)", ()).await.unwrap();
    assert_misconfigured(store.migrate().await, "later release");
}

#[tokio::test]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn sqld_serves_a_refresh_after_15_idle_seconds() {
    let server = Sqld::start();
    let builder = libsql::Builder::new_remote(server.url(), String::new());
    let database = builder.connector(hyper::client::HttpConnector::new()).build().await.unwrap();
    let ours = service(TursoRefreshStorage::connect(&server.url()).await.unwrap(), 0);
    let borrowed = service(TursoRefreshStorage::new(database.connect().unwrap()), 0);

    let mut idle = Vec::new();
    for service in [ours, borrowed] {
        let pair = session(&service, 1).await;
        // A read leaves a stream open, for the server to expire.
        service.verify_live(&pair.access_token).await.unwrap();
        idle.push((service, pair));
    }
    tokio::time::sleep(Duration::from_secs(15)).await;
    for (service, pair) in idle {
        refresh(&service, &pair.refresh_token).await.unwrap();
    }
}

#[tokio::test]
async fn an_error_page_that_is_not_utf_8_is_an_outage() {
    let gateway = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", gateway.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((mut client, _)) = gateway.accept().await {
            client.readable().await?;
            client.write_all(b"HTTP/1.1 502 Bad Gateway\r\ncontent-length: 1\r\n\r\n\xE9").await?;
            tokio::io::copy(&mut client, &mut tokio::io::sink()).await?;
        }
        std::io::Result::Ok(())
    });
    assert_eq!(TursoRefreshStorage::connect(&url).await.unwrap_err().remedy(), Remedy::Retry);
}

#[tokio::test]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn a_node_that_named_itself_and_died_is_left_for_the_url() {
    let (first, second) = (Sqld::start_naming_itself(), Sqld::start());
    TursoRefreshStorage::connect(&second.url()).await.unwrap();
    let balancer = Proxy::start(first.port());
    let url = rerouted(&first.url(), first.port(), balancer.port());
    let service = service(TursoRefreshStorage::connect(&url).await.unwrap(), 0);
    session(&service, 20).await;

    first.kill();
    balancer.redirect(second.port());
    session(&service, 20).await;
}

#[tokio::test]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn sqld_takes_its_auth_token_over_tls() {
    let (server, certificates) = (Sqld::start_with_auth(), Certificates::generate());
    let port = terminate_tls(&certificates, server.port()).await;
    let connect = async |roots: &Certificates, token: &str| {
        let url = format!("libsql://localhost:{port}?sslrootcert={}", roots.ca_file().display());
        let mut config = StorageConfig::new(url);
        config.auth_token = Some(format!("{token}\n"));
        TursoRefreshStorage::connect_with(&config).await
    };
    every_operation(connect(&certificates, server.auth_token()).await.unwrap(), "1").await;

    assert_misconfigured(
        connect(&Certificates::generate(), server.auth_token()).await,
        "certificate",
    );
    let error = assert_misconfigured(connect(&certificates, "hunter2").await, "auth_token");
    assert!(!format!("{error} {error:?}").contains("hunter2"));
}

/// sqld speaks plain HTTP, and is deployed behind something like this.
async fn terminate_tls(certificates: &Certificates, target: u16) -> u16 {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let chain = vec![CertificateDer::from_pem_file(certificates.cert_file()).unwrap()];
    let key = PrivateKeyDer::from_pem_file(certificates.key_file()).unwrap();
    let config =
        rustls::ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let config = config.unwrap().with_no_client_auth().with_single_cert(chain, key).unwrap();
    let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(config));

    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            let handshake = acceptor.accept(client);
            tokio::spawn(async move {
                let mut server = TcpStream::connect(("127.0.0.1", target)).await?;
                tokio::io::copy_bidirectional(&mut handshake.await?, &mut server).await
            });
        }
    });
    port
}

#[tokio::test]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn on_the_applications_connection_a_service_needs_a_name_only_if_that_is_remote() {
    let nameless = |connection: libsql::Connection| {
        let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
        builder(TursoRefreshStorage::new(connection), 0).generator(generator).build()
    };
    let local = libsql::Builder::new_local(":memory:").build().await.unwrap();
    let local = local.connect().unwrap();
    local.set_reserved_bytes(8).unwrap();
    nameless(local.clone()).unwrap();
    assert_eq!(local.get_reserved_bytes().unwrap(), 8);
    let error = nameless(on_sqld(&Sqld::start().url(), "").await).unwrap_err();
    assert!(error.to_string().contains("set `issuer`"), "{error}");
}
