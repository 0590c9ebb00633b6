use std::env;
use std::path::PathBuf;

/// One release of a server, as conda-forge packages it. `cargo xtask versions` installs them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version {
    /// The package's name.
    pub package: &'static str,
    /// The package's version.
    pub number: &'static str,
}

impl Version {
    /// The oldest Redis that the manual names.
    pub const OLDEST_REDIS: Self = Self { package: "redis-server", number: "6.2.5" };
    /// The newest Redis that the manual names.
    pub const NEWEST_REDIS: Self = Self { package: "redis-server", number: "8.8.0" };
    /// Valkey.
    pub const VALKEY: Self = Self { package: "valkey-server", number: "9.1.0" };
    /// Apache Kvrocks.
    pub const KVROCKS: Self = Self { package: "kvrocks", number: "2.14.0" };
    /// The last PostgreSQL that is too old.
    pub const UNSUPPORTED_POSTGRES: Self = Self { package: "postgresql", number: "11.5" };
    /// The oldest PostgreSQL that the manual names.
    pub const OLDEST_POSTGRES: Self = Self { package: "postgresql", number: "12.3" };
    /// The newest PostgreSQL that the manual names.
    pub const NEWEST_POSTGRES: Self = Self { package: "postgresql", number: "18.6" };

    /// Every one that tests run.
    pub const ALL: [Self; 7] = [
        Self::OLDEST_REDIS,
        Self::NEWEST_REDIS,
        Self::VALKEY,
        Self::KVROCKS,
        Self::UNSUPPORTED_POSTGRES,
        Self::OLDEST_POSTGRES,
        Self::NEWEST_POSTGRES,
    ];

    /// The variable that names the folder in which all are installed.
    pub const FOLDER_VARIABLE: &str = "TOKENWHEEL_TEST_VERSIONS";

    /// The variable that takes one's [`name`](Self::name), to run it in place of the system's.
    pub const DEFAULT_VARIABLE: &str = "TOKENWHEEL_TEST_DEFAULT_VERSION";

    /// Such as `postgresql-12.3`. It is also the name of its folder.
    pub fn name(self) -> String {
        format!("{}-{}", self.package, self.number)
    }

    /// The folder of its programs, if it is installed.
    pub fn bin(self) -> Option<PathBuf> {
        let all = env::var_os(Self::FOLDER_VARIABLE).filter(|folder| !folder.is_empty())?;
        let bin = std::path::absolute(all).ok()?.join(self.name()).join("bin");
        bin.is_dir().then_some(bin)
    }

    /// The one that takes the place of the system's, if any.
    pub(crate) fn chosen() -> Option<Self> {
        let name = env::var(Self::DEFAULT_VARIABLE).ok()?;
        let found = Self::ALL.into_iter().find(|version| version.name() == name);
        Some(found.unwrap_or_else(|| panic!("{} names no known version", Self::DEFAULT_VARIABLE)))
    }

    /// Whether it brings the program of this name.
    pub(crate) fn has(self, program: &str) -> bool {
        match self.package {
            "postgresql" => matches!(
                program,
                "initdb" | "pg_basebackup" | "pg_receivewal" | "postgres" | "psql"
            ),
            "kvrocks" => program == "kvrocks",
            _ => program.starts_with("redis-"),
        }
    }
}
