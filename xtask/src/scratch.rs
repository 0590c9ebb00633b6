//! A copy of the last commit, outside the checkout.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::command::{Run, cargo, command};
use crate::workspace;

/// A temporary folder with a fresh repository of the last commit, and one target folder for
/// everything that is built from it.
pub(crate) struct Scratch {
    folder: tempfile::TempDir,
}

impl Scratch {
    pub(crate) fn new() -> Result<Self> {
        let scratch = Self { folder: tempfile::tempdir()? };
        // Dependencies are kept between runs. The path is new each time because cargo remembers
        // packages by it, and would verify today's against an earlier run's of the same version.
        let cache = workspace::target_dir()?.join("packages");
        fs::create_dir_all(&cache)?;
        std::os::unix::fs::symlink(cache, scratch.path("target"))?;

        // Not `git clone`, since cargo cannot fetch from the clone of a shallow checkout.
        let (archive, repository) = (scratch.path("head.tar"), scratch.repository());
        command("git", "archive HEAD --output").arg(&archive).run()?;
        unpack(&archive, &repository)?;
        let identity = "-c user.name=xtask -c user.email=xtask@localhost -c commit.gpgsign=false";
        for line in ["init --quiet", "add --all --force", "commit --quiet --message snapshot"] {
            command("git", &format!("{identity} {line}")).current_dir(&repository).read()?;
        }
        Ok(scratch)
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn repository(&self) -> PathBuf {
        self.path("repository")
    }

    /// Cargo, in the repository unless told otherwise.
    pub(crate) fn cargo(&self, args: &str) -> Command {
        let mut command = cargo(args);
        command.current_dir(self.repository()).env("CARGO_TARGET_DIR", self.path("target"));
        command.env("CARGO_PROFILE_DEV_DEBUG", "false").env("CARGO_INCREMENTAL", "0");
        command
    }
}

/// The files get the present time, so that cargo takes no earlier run's build for theirs.
pub(crate) fn unpack(archive: &Path, into: &Path) -> Result<()> {
    fs::create_dir_all(into)?;
    command("tar", "-xmf").arg(archive).current_dir(into).read().map(drop)
}
