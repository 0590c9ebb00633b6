//! Installing Debian packages.

use std::collections::BTreeSet;

use anyhow::{Result, bail};

use crate::command::{Run, command};

pub(crate) fn install(packages: &BTreeSet<&str>) -> Result<()> {
    if packages.is_empty() {
        return Ok(());
    }
    let has_apt = command("apt-get", "--version").works();
    let mut shell = if has_apt && command("id", "-u").read()?.trim() == "0" {
        command("sh", "")
    } else if has_apt && command("sudo", "--non-interactive true").works() {
        command("sudo", "--non-interactive sh")
    } else {
        let packages = Vec::from_iter(packages.iter().copied()).join(" ");
        bail!(
            "programs are missing; run this, or your system's equivalent:\n\n    \
             sudo apt-get install {packages}\n"
        );
    };
    shell.arg("xtask/apt-install.sh").args(packages).run()
}
