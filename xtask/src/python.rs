//! Python environments under `target/`.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::command::{Run, command, root};
use crate::{apt, workspace};

/// The independent implementations that our tokens are tested against.
pub(crate) const INTEROP: &str = "tests/interop/requirements.txt";

/// The `bin` folder of an environment that holds these requirement files' packages.
pub(crate) fn environment(name: &str, requirements: &[&str]) -> Result<PathBuf> {
    let folder = workspace::target_dir()?.join("python").join(name);
    let bin = folder.join("bin");
    // An environment holds its own path, and breaks when moved.
    let mut wanted = format!("{}\n", folder.display());
    for file in requirements {
        wanted += &fs::read_to_string(root().join(file)).context(file.to_string())?;
    }
    let stamp = folder.join("installed.txt");
    if fs::read_to_string(&stamp).is_ok_and(|had| had == wanted) && bin.join("python").exists() {
        return Ok(bin);
    }

    if !command("python3", "-m ensurepip --version").works() {
        apt::install(&["python3-venv"].into())?;
    }
    command("python3", "-m venv --clear").arg(&folder).run()?;
    command(bin.join("python"), "-m pip install --quiet --disable-pip-version-check")
        .args(requirements.iter().flat_map(|file| ["--requirement", file]))
        .run()?;
    fs::write(stamp, wanted)?;
    Ok(bin)
}
