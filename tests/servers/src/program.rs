use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::Version;

/// An installed program that tests run.
#[derive(Clone, Copy, Debug)]
pub struct Program {
    /// The name of its binary.
    pub name: &'static str,
    /// The Debian package that holds it, if one does.
    pub package: Option<&'static str>,
    /// `None` for the system's.
    version: Option<Version>,
}

impl Program {
    pub(crate) const CHROMEDRIVER: Self = Self::packaged("chromedriver", "chromium-driver");
    pub(crate) const INITDB: Self = Self::packaged("initdb", "postgresql");
    pub(crate) const KILL: Self = Self::packaged("kill", "procps");
    pub(crate) const NGINX: Self = Self::packaged("nginx", "nginx");
    pub(crate) const OPENSSL: Self = Self::packaged("openssl", "openssl");
    pub(crate) const PGBOUNCER: Self = Self::packaged("pgbouncer", "pgbouncer");
    pub(crate) const PG_BASEBACKUP: Self = Self::packaged("pg_basebackup", "postgresql-client");
    pub(crate) const PG_DUMP: Self = Self::packaged("pg_dump", "postgresql-client");
    pub(crate) const PG_RECEIVEWAL: Self = Self::packaged("pg_receivewal", "postgresql-client");
    pub(crate) const PGREP: Self = Self::packaged("pgrep", "procps");
    pub(crate) const POSTGRES: Self = Self::packaged("postgres", "postgresql");
    pub(crate) const PSQL: Self = Self::packaged("psql", "postgresql-client");
    pub(crate) const REDIS_CLI: Self = Self::packaged("redis-cli", "redis-tools");
    pub(crate) const REDIS_SERVER: Self = Self::packaged("redis-server", "redis-server");

    /// Runs a program with a wrong system clock.
    pub const FAKETIME: Self = Self::packaged("faketime", "faketime");

    /// The debugger, which can hold a process at a chosen point.
    pub const GDB: Self = Self::packaged("gdb", "gdb");

    /// Runs a Java source file.
    pub const JAVA: Self = Self::packaged("java", "default-jdk-headless");

    /// Tells a JDK from a runtime, whose `java` cannot compile.
    const JAVAC: Self = Self::packaged("javac", "default-jdk-headless");

    /// The libSQL server, which Debian does not carry. Where `TOKENWHEEL_TEST_SQLD` is set, that
    /// is its path.
    pub const SQLD: Self = Self { name: "sqld", package: None, version: None };

    pub(crate) const KVROCKS: Self =
        Self { name: "kvrocks", package: None, version: Some(Version::KVROCKS) };

    /// Every program that tests run, apart from the [versions](Version).
    pub const ALL: [Self; 19] = [
        Self::CHROMEDRIVER,
        Self::FAKETIME,
        Self::GDB,
        Self::INITDB,
        Self::JAVA,
        Self::JAVAC,
        Self::KILL,
        Self::NGINX,
        Self::OPENSSL,
        Self::PGBOUNCER,
        Self::PG_BASEBACKUP,
        Self::PG_DUMP,
        Self::PG_RECEIVEWAL,
        Self::PGREP,
        Self::POSTGRES,
        Self::PSQL,
        Self::REDIS_CLI,
        Self::REDIS_SERVER,
        Self::SQLD,
    ];

    const fn packaged(name: &'static str, package: &'static str) -> Self {
        Self { name, package: Some(package), version: None }
    }

    pub(crate) fn of(self, version: Option<Version>) -> Self {
        Self { version, ..self }
    }

    /// Looks on `PATH`, then where Debian puts servers.
    pub fn find(self) -> Option<PathBuf> {
        if let Some(file) = env::var_os("TOKENWHEEL_TEST_SQLD").filter(|_| self.name == "sqld") {
            return Some(PathBuf::from(file)).filter(|file| is_executable(file));
        }
        let path = env::var_os("PATH").unwrap_or_default();
        env::split_paths(&path)
            .chain(postgres_folders())
            .chain([PathBuf::from("/usr/sbin")])
            .filter_map(|folder| std::path::absolute(folder.join(self.name)).ok())
            .find(|file| is_executable(file))
    }

    pub(crate) fn path(self) -> PathBuf {
        if let Some(version) = self.version.or(Version::chosen().filter(|it| it.has(self.name))) {
            let missing = || {
                panic!(
                    "{} is not installed, or this test does not declare it with #[ignore = \"needs \
                     other server versions; ...\"]",
                    version.name()
                )
            };
            return version.bin().unwrap_or_else(missing).join(self.name);
        }
        self.find().unwrap_or_else(|| match self.package {
            Some(package) => {
                panic!("{} is not installed; run: sudo apt-get install {package}", self.name)
            }
            None => panic!(
                "{0} is not on PATH (get it from a libsql-server release), or this test does not \
                 declare it with #[ignore = \"needs {0}; ...\"]",
                self.name
            ),
        })
    }

    /// A command that runs it. Panics if it is missing.
    pub fn command(self) -> Command {
        Command::new(self.path())
    }
}

/// Debian's folders of PostgreSQL binaries, the newest version first.
fn postgres_folders() -> impl Iterator<Item = PathBuf> {
    let root = Path::new("/usr/lib/postgresql");
    let mut versions: Vec<u32> = fs::read_dir(root)
        .into_iter()
        .flatten()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
        .collect();
    versions.sort_unstable();
    versions.into_iter().rev().map(|version| root.join(version.to_string()).join("bin"))
}

fn is_executable(file: &Path) -> bool {
    file.metadata().is_ok_and(|meta| meta.is_file() && meta.permissions().mode() & 0o111 != 0)
}

/// Runs a command that must succeed, and gives its output without the final line ends.
pub(crate) fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed: {errors}");
    String::from_utf8_lossy(&output.stdout).trim_end().to_owned()
}
