//! A logout in another process ends an SSE stream, a WebSocket in Chromium and a tonic stream.

use std::process::Command;
use std::time::Duration;

use axum::Router;
use axum::routing::get;
use futures_util::StreamExt;
use tempfile::TempDir;
use tokenwheel::{Claims, ClaimsBuilder, TokenService};
use tokio::net::TcpListener;
use tokio::time::timeout;

use crate::chromium;

/// Set in a child process, to the config with which it logs user 1 out.
const CONFIG: &str = "LOG_OUT_WITH_CONFIG";

const PATIENCE: Duration = Duration::from_secs(40);

struct Site {
    folder: TempDir,
    tokens: TokenService,
}

impl Site {
    /// In a child process, this logs out and exits.
    async fn start() -> Self {
        if let Some(config) = std::env::var_os(CONFIG) {
            let tokens = tokenwheel::connect(config).await.unwrap();
            assert_eq!(tokens.logout_everywhere("1", None).await.unwrap(), 1);
            std::process::exit(0);
        }
        let folder = TempDir::new().unwrap();
        let config = folder.path().join("tokenwheel.toml");
        std::fs::write(folder.path().join("key"), [7; 32]).unwrap();
        std::fs::write(&config, "[auth.paseto]\nkey_path = 'key'").unwrap();
        Self { tokens: tokenwheel::connect(config).await.unwrap(), folder }
    }

    async fn bearer(&self) -> String {
        let pair = self.tokens.login(&user(), &Default::default()).await.unwrap();
        format!("Bearer {}", pair.access_token)
    }

    /// Runs the calling test again in a child. It waits first, so that the stream's first check passes.
    async fn log_out_elsewhere(&self) {
        tokio::time::sleep(Duration::from_millis(1200)).await;
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.args([std::thread::current().name().unwrap(), "--exact", "--include-ignored"]);
        let output =
            child.env(CONFIG, self.folder.path().join("tokenwheel.toml")).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        assert_eq!(self.tokens.sessions("1").await.unwrap(), []);
    }
}

fn user() -> Claims {
    ClaimsBuilder::new().user("1").build().unwrap()
}

pub(crate) async fn serve(router: Router) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::spawn(async { axum::serve(listener, router).await });
    address
}

pub(crate) mod sse {
    include!("printed/sse.rs");

    pub(crate) fn route() -> axum::routing::MethodRouter<TokenService> {
        axum::routing::get(events)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_sse_stream_ends() {
    use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

    let site = Site::start().await;
    let address =
        serve(Router::new().route("/", sse::route()).with_state(site.tokens.clone())).await;
    let mut socket = BufReader::new(tokio::net::TcpStream::connect(address).await.unwrap());
    let request = format!("GET / HTTP/1.0\r\nauthorization: {}\r\n\r\n", site.bearer().await);
    socket.write_all(request.as_bytes()).await.unwrap();
    let mut lines = socket.lines();
    while lines.next_line().await.unwrap().expect("it ended early") != "data: hello" {}

    let mut rest = tokio::spawn(async move { while lines.next_line().await.unwrap().is_some() {} });
    assert!(timeout(Duration::from_secs(1), &mut rest).await.is_err(), "it ended early");
    site.log_out_elsewhere().await;
    timeout(PATIENCE, rest).await.unwrap().unwrap();
}

pub(crate) mod websocket {
    include!("printed/websocket.rs");

    pub(crate) fn route() -> axum::routing::MethodRouter<TokenService> {
        axum::routing::get(chat)
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium; run `cargo xtask test`"]
async fn a_websocket_in_chromium_closes_with_1008() {
    use tokenwheel::token_axum::{AuthRejection, Browser, BrowserLayer};

    let site = Site::start().await;
    let log_in = async |it: Browser| Ok::<_, AuthRejection>(it.login(&user()).await?);
    let load = async |_| Ok::<_, tokenwheel::Error>(Some(user()));
    let router = Router::new()
        .route("/", get("home").post(log_in))
        .route("/chat", websocket::route())
        .layer(BrowserLayer::new(site.tokens.clone(), load));
    let address = serve(router.with_state(site.tokens.clone())).await;

    let driver = test_servers::Chromedriver::start();
    let browser = chromium::Chromium::start(&driver, "a", &[]);
    browser.open(&format!("http://{address}/"));
    browser.evaluate(
        "window.connect = () => Object.assign(new WebSocket('/chat'), {
            onopen: event => event.target.send('echo'),
            onmessage: event => window.heard = event.data,
            onclose: event => window.code = event.code,
        }), fetch('/', { method: 'POST' }).then(connect).then(() => null)",
    );
    browser.wait_until("window.heard == 'echo' && !window.code");
    site.log_out_elsewhere().await;
    browser.wait_until("!!window.code");
    assert_eq!(browser.evaluate("window.code"), 1008);

    // The handshake of a reconnection is refused, which a page sees as 1006.
    browser.evaluate("connect(), null");
    browser.wait_until("window.code == 1006");
}

mod grpc {
    use tokenwheel::{TokenService, wait_for_end};
    use tonic::{Request, Response};
    use tonic_health::pb::health_server::Health;
    use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

    include!("printed/grpc.rs");

    /// The standard health service stands in for an application's own.
    pub(super) struct Service(pub(super) TokenService);

    #[tonic::async_trait]
    impl Health for Service {
        type WatchStream = stream::BoxStream<'static, Result<HealthCheckResponse, Status>>;

        async fn check(
            &self,
            _: Request<HealthCheckRequest>,
        ) -> Result<Response<HealthCheckResponse>, Status> {
            Err(Status::unimplemented("only `watch` is served"))
        }

        async fn watch(
            &self,
            request: Request<HealthCheckRequest>,
        ) -> Result<Response<Self::WatchStream>, Status> {
            let header = request.metadata().get("authorization").unwrap().to_str().unwrap();
            let user = self.0.authenticate(&header["Bearer ".len()..]).await.unwrap();
            let messages = stream::iter([Ok(Default::default())]).chain(stream::pending());
            Ok(Response::new(until(wait_for_end(&self.0, &user), messages).boxed()))
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_tonic_stream_ends_as_unauthenticated() {
    use tonic::transport::server::TcpIncoming;
    use tonic::transport::{Channel, Server};
    use tonic_health::pb::health_client::HealthClient;
    use tonic_health::pb::health_server::HealthServer;

    let site = Site::start().await;
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = format!("http://{}", incoming.local_addr().unwrap());
    let service = HealthServer::new(grpc::Service(site.tokens.clone()));
    tokio::spawn(Server::builder().serve_with_incoming(service, incoming));

    let mut client = HealthClient::new(Channel::from_shared(url).unwrap().connect().await.unwrap());
    let mut request = tonic::Request::new(Default::default());
    request.metadata_mut().insert("authorization", site.bearer().await.parse().unwrap());
    let mut messages = client.watch(request).await.unwrap().into_inner();
    messages.next().await.unwrap().unwrap();
    assert!(timeout(Duration::from_secs(1), messages.next()).await.is_err(), "it ended early");

    site.log_out_elsewhere().await;
    let status = timeout(PATIENCE, messages.next()).await.unwrap().unwrap().unwrap_err();
    assert_eq!(status.code(), tonic::Code::Unauthenticated);
    assert!(messages.next().await.is_none());
}
