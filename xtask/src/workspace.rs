//! What cargo knows about this workspace.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::command::{Run, cargo};

pub(crate) fn target_dir() -> Result<PathBuf> {
    Ok(metadata()?["target_directory"].as_str().context("cargo names no target folder")?.into())
}

/// A crate that users get.
pub(crate) struct Package {
    pub(crate) name: String,
    pub(crate) version: String,
    pub(crate) features: Vec<String>,
}

pub(crate) fn published() -> Result<Vec<Package>> {
    let metadata = metadata()?;
    let packages = metadata["packages"].as_array().context("cargo lists no packages")?;
    let read = |package: &Value| {
        Some(Package {
            name: package["name"].as_str()?.to_owned(),
            version: package["version"].as_str()?.to_owned(),
            features: package["features"].as_object()?.keys().cloned().collect(),
        })
    };
    let published = packages.iter().filter(|package| package["publish"].is_null());
    published.map(|package| read(package).context("cargo's metadata has a new shape")).collect()
}

fn metadata() -> Result<Value> {
    Ok(serde_json::from_str(&cargo("metadata --format-version 1 --no-deps").read()?)?)
}
