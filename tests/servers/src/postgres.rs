use std::path::Path;

use crate::program::output_of;
use crate::sandbox::Sandbox;
use crate::server::{deref_to_server, poll, words};
use crate::{Certificates, Program, Server, Version};

pub(crate) const USER: &str = "tokenwheel";
pub(crate) const PASSWORD: &str = "throwaway-password";

const READY: &str = "database system is ready to accept connections";
const READY_TO_READ: &str = "ready to accept read";

/// A PostgreSQL server with stock durability (`fsync` and `synchronous_commit` on).
#[derive(Debug)]
pub struct Postgres {
    server: Server,
    certificates: Option<Certificates>,
}

deref_to_server!(Postgres);

impl Postgres {
    /// Starts one without TLS.
    pub fn start() -> Self {
        Self::start_with(&[])
    }

    /// Starts one without TLS, with further settings such as `shared_buffers=1GB`.
    pub fn start_with(settings: &[&str]) -> Self {
        Self::launch(None, None, settings)
    }

    /// Starts one of this version, without TLS.
    pub fn start_version(version: Version) -> Self {
        Self::launch(Some(version), None, &[])
    }

    /// Starts one that refuses connections without TLS.
    pub fn start_tls() -> Self {
        Self::start_tls_with(Certificates::generate())
    }

    /// The same, with these certificates.
    pub fn start_tls_with(certificates: Certificates) -> Self {
        let settings = ["ssl=on", "ssl_cert_file=../server.crt", "ssl_key_file=../server.key"];
        Self::launch(None, Some(certificates), &settings)
    }

    fn launch(
        version: Option<Version>,
        certificates: Option<Certificates>,
        settings: &[&str],
    ) -> Self {
        let sandbox = Sandbox::unprivileged();
        initdb(&sandbox, version);
        let connections = if certificates.is_some() { "hostssl" } else { "host" };
        let rule = ["all", "replication"]
            .map(|to| format!("{connections} {to} all 127.0.0.1/32 scram-sha-256\n"))
            .concat();
        sandbox.write("data/pg_hba.conf", rule);
        if let Some(certificates) = &certificates {
            certificates.install(&sandbox);
        }
        Self { server: serve(sandbox, version, READY, settings), certificates }
    }

    /// Starts an asynchronous standby of the server that this loopback port leads to.
    pub fn start_standby(port: u16) -> Self {
        let (sandbox, primary) = (Sandbox::unprivileged(), url("127.0.0.1", port));
        let line = format!("-D data -R --checkpoint=fast --no-sync -d {primary}");
        run(&sandbox, Program::PG_BASEBACKUP, &line);
        Self { server: serve(sandbox, None, READY_TO_READ, &[]), certificates: None }
    }

    /// Waits until this standby has all that `primary` has committed.
    pub fn catch_up_with(&self, primary: &Self) {
        let position = primary.sql("SELECT pg_current_wal_flush_lsn()");
        let has_it = format!("SELECT pg_last_wal_replay_lsn() >= '{position}'");
        self.wait_for("replication", || (self.sql(&has_it) == "t").then_some(()));
    }

    /// Makes this standby a primary.
    pub fn promote(&self) {
        assert_eq!(self.sql("SELECT pg_promote()"), "t");
    }

    /// Kills one of its processes. The server then ends all others and recovers as after a crash,
    /// but keeps its start time.
    pub fn crash_a_process(&self) {
        let starts = self.log().matches(READY).count();
        let process = self.sql("SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'");
        output_of(Program::KILL.command().args(["-KILL", &process]));
        self.wait_for("recovery", || (self.log().matches(READY).count() > starts).then_some(()));
    }

    /// `postgres://USER:PASSWORD@HOST:PORT/postgres`, for a superuser. The host is `localhost`
    /// with TLS, and `127.0.0.1` without.
    pub fn url(&self) -> String {
        url(if self.certificates.is_some() { "localhost" } else { "127.0.0.1" }, self.port())
    }

    /// The authority behind the certificate of a server from [`start_tls`](Self::start_tls).
    pub fn ca_file(&self) -> &Path {
        self.certificates.as_ref().expect("this server has no TLS").ca_file()
    }

    /// A new client certificate and its key, in PEM. The server asks for one once its `ssl_ca_file`
    /// is `../ca.crt`.
    pub fn client_certificate(&self, name: &str) -> String {
        self.certificates.as_ref().expect("this server has no TLS").client(name)
    }

    /// Changes a setting of the running server, and waits until new connections have it.
    pub fn set(&self, name: &str, value: &str) {
        self.sql(&format!("ALTER SYSTEM SET {name} = '{value}'"));
        self.sql("SELECT pg_reload_conf()");
        self.wait_for(name, || (self.sql(&format!("SHOW {name}")) == value).then_some(()));
    }

    /// Streams its log to a receiver that it takes for a standby, until the result is dropped.
    pub fn stream_to_a_standby(&self) -> impl std::fmt::Debug + use<> {
        let sandbox = Sandbox::new();
        sandbox.spawn(
            Program::PG_RECEIVEWAL,
            &words(&format!("--synchronous -D . -d {}", self.url())),
        );
        let streaming = "SELECT count(*) FROM pg_stat_replication WHERE state = 'streaming'";
        self.wait_for("the standby", || (self.sql(streaming) == "1").then_some(()));
        sandbox
    }

    /// Restarts it as a standby that has no primary.
    pub fn demote(&self) {
        self.server.restart_with_file("data/standby.signal", READY_TO_READ);
    }

    /// The rows of every table, as `pg_dump` writes them.
    pub fn dump(&self) -> String {
        output_of(Program::PG_DUMP.command().args(["--data-only", &self.url()]))
    }

    /// Runs SQL that must succeed through `psql`, and gives the rows, one a line.
    pub fn sql(&self, sql: &str) -> String {
        psql(&self.url(), sql)
    }
}

fn initdb(sandbox: &Sandbox, version: Option<Version>) {
    sandbox.write("password", PASSWORD);
    let line = format!(
        "-D data -U {USER} --pwfile=password --auth=scram-sha-256 -E UTF8 --no-locale --no-sync"
    );
    run(sandbox, Program::INITDB.of(version), &line);
}

fn run(sandbox: &Sandbox, program: Program, line: &str) {
    sandbox.spawn(program, &words(line));
    let succeeded = poll(|| sandbox.exit_status()).is_some_and(|status| status.success());
    assert!(succeeded, "{} failed:\n{}", program.name, sandbox.log());
}

fn serve(
    sandbox: Sandbox,
    version: Option<Version>,
    ready: &'static str,
    settings: &[&str],
) -> Server {
    Server::start(sandbox, Program::POSTGRES.of(version), ready, |_, port| {
        // With mmap, a killed server leaves nothing in /dev/shm.
        let mut args = words(&format!(
            "-D data -h 127.0.0.1 -p {port} --unix_socket_directories= \
             --dynamic_shared_memory_type=mmap"
        ));
        args.extend(settings.iter().map(|setting| format!("--{setting}")));
        args
    })
}

pub(crate) fn url(host: &str, port: u16) -> String {
    format!("postgres://{USER}:{PASSWORD}@{host}:{port}/postgres")
}

pub(crate) fn psql(url: &str, sql: &str) -> String {
    let options = ["--no-psqlrc", "--quiet", "--no-align", "--tuples-only"];
    output_of(Program::PSQL.command().args(options).args(["--command", sql, url]))
}
