//! Earlier releases, built from this checkout's history, to run beside this one.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::command::{Run, cargo, command, root};
use crate::workspace;

const FIRST: &str = "989b295635881b7aedb3a405a24129f4800e97d8";
const SECOND: &str = "ebdce19734b565524dd82ef8efe8ffa4463a3e7b";

/// The folder for what is built from a release, unless the history is too shallow to have it.
fn folder(commit: &str) -> Result<Option<PathBuf>> {
    let is_known = command("git", &format!("cat-file -e {commit}")).works();
    let folder = workspace::target_dir()?.join("released").join(&commit[..7]);
    Ok(is_known.then_some(folder))
}

/// The first release's `tokenwheel` binary.
pub(crate) fn command_line() -> Result<Option<PathBuf>> {
    let Some(folder) = folder(FIRST)? else { return Ok(None) };
    let binary = folder.join("bin/tokenwheel");
    if !binary.exists() {
        // From a git URL, so that its crates are told from ours and the dependencies are shared.
        let mut install = cargo(&format!("install token-cli --debug --locked --rev {FIRST} --git"));
        install.arg(format!("file://{}", root().display()));
        install
            .arg("--root")
            .arg(&folder)
            .arg("--target-dir")
            .arg(workspace::target_dir()?)
            .run()?;
    }
    Ok(Some(binary))
}

/// The tests' example `site`, built on the second release.
pub(crate) fn site() -> Result<Option<PathBuf>> {
    let Some(folder) = folder(SECOND)? else { return Ok(None) };
    let (root, target_dir) = (root(), workspace::target_dir()?);
    let at_release = |file: &str| command("git", &format!("show {SECOND}:{file}")).read();
    let source = serde_json::json!(root.join("tests/examples/site/main.rs"));
    let url = serde_json::json!(format!("file://{}", root.display()));
    // Its own profiles and versions, so that it shares what it can with our build.
    let manifest = at_release("Cargo.toml")?;
    let profiles = manifest.find("[profile.").map_or("", |start| &manifest[start..]);
    let manifest = format!(
        r#"package = {{ name = "released-site", edition = "2024" }}
bin = [{{ name = "released-site", path = {source} }}]
[workspace]
[dependencies]
axum = {{ version = "0.8", default-features = false }}
chrono = {{ version = "0.4", default-features = false }}
tokenwheel = {{ git = {url}, rev = "{SECOND}", features = ["browser", "redis"] }}
tokio = {{ version = "1", features = ["macros"] }}
tower-service = "0.3"
{profiles}"#
    );
    fs::create_dir_all(&folder)?;
    fs::write(folder.join("Cargo.toml"), manifest)?;
    fs::write(folder.join("Cargo.lock"), at_release("Cargo.lock")?)?;
    let mut build = cargo("build --manifest-path");
    build.arg(folder.join("Cargo.toml")).arg("--target-dir").arg(&target_dir).run()?;
    Ok(Some(target_dir.join("debug/released-site")))
}

/// The benchmark's programs that are also built on a release: the variable that names each, and its
/// path.
pub(crate) fn bench_programs(features: &str, target_dir: &Path) -> Result<Vec<(String, PathBuf)>> {
    let mut programs = Vec::new();
    for (commit, name) in [(FIRST, "refresher"), (SECOND, "visitor")] {
        let Some(folder) = folder(commit)?.map(|it| it.join("source")) else { continue };
        let bench = folder.join("xtask/bench");
        if !bench.exists() {
            fs::create_dir_all(&folder)?;
            let mut archive = command("git", &format!("archive {commit} --output"));
            archive.arg(folder.join("source.tar")).run()?;
            command("tar", "-xf source.tar").current_dir(&folder).run()?;
        }
        let (ours, theirs) = (root().join("xtask/bench/src"), bench.join("src"));
        fs::create_dir_all(theirs.join("bin"))?;
        let program = format!("released-{name}");
        fs::copy(ours.join(format!("bin/{name}.rs")), theirs.join(format!("bin/{program}.rs")))?;
        for module in ["load.rs", "site.rs", "turns.rs"] {
            fs::copy(ours.join(module), theirs.join(module))?;
        }
        let mut build = cargo(&format!("build --release --bin {program} {features}"));
        build.arg("--manifest-path").arg(bench.join("Cargo.toml"));
        build.arg("--target-dir").arg(target_dir).run()?;
        let variable = format!("RELEASED_{}", name.to_uppercase());
        programs.push((variable, target_dir.join("release").join(program)));
    }
    Ok(programs)
}
