//! The example server in a process of its own.
//!
//! Cargo tells a test neither where an example's binary is nor whether it is fresh. So the
//! example's modules are compiled into this test binary, which starts itself again to run them.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;

use serde_json::{Value, json};
use tempfile::TempDir;
use tokenwheel::{Algorithm, GeneratedKey};
use ureq::http::{Request, Response};

use crate::users::Users;

/// Set in the child, to the config that it serves.
const CONFIG: &str = "EXAMPLE_SERVER_CONFIG";

/// The first call of each test: in the child it serves, and never returns.
pub(crate) fn serve_if_child() {
    let Ok(config) = std::env::var(CONFIG) else { return };
    let users = Arc::new(Users::demo().unwrap());
    let database = users.clone();
    // The pipe closes when the test's process ends, however it does.
    std::thread::spawn(move || {
        for id in std::io::stdin().lines().map_while(Result::ok) {
            database.update(&id, |user| user.role = "member").unwrap();
            println!("Demoted");
        }
        std::process::exit(0);
    });
    let runtime = tokio::runtime::Runtime::new().unwrap();
    panic!("{:?}", runtime.block_on(super::app::serve(&config, "127.0.0.1:0", users)));
}

/// A folder with a v4.public key and a config, and the config's path.
pub(crate) fn configure(storage: &str) -> (TempDir, PathBuf) {
    configure_for(Algorithm::V4Public, storage)
}

pub(crate) fn configure_for(algorithm: Algorithm, storage: &str) -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    let key = GeneratedKey::new(algorithm).unwrap();
    std::fs::write(folder.path().join("a.key"), key.private()).unwrap();
    let config = folder.path().join("tokenwheel.toml");
    std::fs::write(&config, crate::keys::table(algorithm, "a.key") + storage).unwrap();
    (folder, config)
}

pub(crate) struct Server {
    process: Child,
    /// `127.0.0.1:PORT`.
    pub(crate) address: String,
}

impl Server {
    /// The child runs the calling test, whose name its thread has.
    pub(crate) fn start(config: &Path) -> Self {
        let thread = std::thread::current();
        let process = Command::new(std::env::current_exe().unwrap())
            .args([thread.name().unwrap(), "--exact", "--include-ignored", "--nocapture"])
            .env(CONFIG, config)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn();
        let mut server = Self { process: process.unwrap(), address: String::new() };
        server.address = server.printed_after("Listening on http://");
        server
    }

    fn printed_after(&mut self, start: &str) -> String {
        BufReader::new(self.process.stdout.as_mut().unwrap())
            .lines()
            .find_map(|line| Some(line.unwrap().split_once(start)?.1.to_owned()))
            .expect("the server has ended")
    }

    /// Changes the role in the server's database, and tells its service nothing.
    pub(crate) fn demote(&mut self, id: &str) {
        writeln!(self.process.stdin.as_mut().unwrap(), "{id}").unwrap();
        self.printed_after("Demoted");
    }

    /// The status, and the body if it is JSON.
    pub(crate) fn call(&self, method: &str, path: &str, token: &str, body: Value) -> (u16, Value) {
        let mut request = Request::builder()
            .method(method)
            .uri(format!("http://{}{path}", self.address))
            .header("user-agent", "tests/1")
            .header("x-forwarded-for", "203.0.113.9");
        if !token.is_empty() {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        let response = match body {
            Value::Null => send(request.body(()).unwrap()),
            _ => send(
                request.header("content-type", "application/json").body(body.to_string()).unwrap(),
            ),
        };
        let response = response.unwrap();
        (response.status().as_u16(), serde_json::from_slice(response.body()).unwrap_or_default())
    }

    pub(crate) fn get(&self, path: &str, token: &str) -> (u16, Value) {
        self.call("GET", path, token, Value::Null)
    }

    /// The `error` of a refresh whose user agent is not the OAuth client's.
    pub(crate) fn refresh_as_another_program(&self, token: &str) -> Value {
        let form =
            json!({ "grant_type": "refresh_token", "refresh_token": token, "client_id": "web" });
        self.call("POST", "/oauth/token", "", form).1["error"].take()
    }

    /// The access token and the refresh token of a session bound to the client `web`.
    pub(crate) fn login(&self, name: &str) -> (String, String) {
        let login =
            json!({ "username": name, "password": format!("{name}-password"), "client_id": "web" });
        let (status, pair) = self.call("POST", "/login", "", login);
        assert_eq!(status, 200, "{pair}");
        ["access_token", "refresh_token"].map(|name| pair[name].as_str().unwrap().to_owned()).into()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

pub(crate) fn send(
    request: Request<impl ureq::AsSendBody>,
) -> Result<Response<Vec<u8>>, ureq::Error> {
    let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
    let (parts, mut body) = config.build().new_agent().run(request)?.into_parts();
    Ok(Response::from_parts(parts, body.read_to_vec()?))
}
