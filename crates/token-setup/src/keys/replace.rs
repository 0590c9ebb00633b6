//! Replacing a key file so that a reader, a crash and a second writer each find it whole.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

/// A file that no other `Locked` can have until this one is dropped, or its process dies.
pub(super) struct Locked {
    /// Behind any symbolic links, which so stay as they are.
    path: PathBuf,
    file: File,
}

impl Locked {
    pub(super) fn new(path: &Path) -> io::Result<Self> {
        loop {
            let path = path.canonicalize()?;
            if !path.is_file() {
                return Err(io::Error::other("it is not a regular file"));
            }
            // NFS locks only what is open for writing, and a key file may be read-only.
            let file = OpenOptions::new().write(true).open(&path).or_else(|_| File::open(&path))?;
            file.lock()?;
            // The last holder may have replaced the file that we waited for.
            if identity(&file.metadata()?) == identity(&path.metadata()?) {
                return Ok(Self { path, file });
            }
        }
    }

    pub(super) fn metadata(&self) -> io::Result<Metadata> {
        self.file.metadata()
    }

    /// Keeps its mode and its owner.
    pub(super) fn replace(self, text: &str) -> io::Result<()> {
        let draft = self.path.with_added_extension("tokenwheel-draft");
        // That of a writer who was killed.
        match fs::remove_file(&draft) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => {}
        }
        let written = write_like(&self.metadata()?, &draft, text);
        written.and_then(|()| fs::rename(&draft, &self.path)).inspect_err(|_| {
            _ = fs::remove_file(&draft);
        })?;
        #[cfg(unix)]
        File::open(self.path.parent().unwrap_or(&self.path))?.sync_all()?;
        Ok(())
    }
}

#[cfg(unix)]
fn identity(metadata: &Metadata) -> impl PartialEq + use<> {
    use std::os::unix::fs::MetadataExt;
    (metadata.dev(), metadata.ino())
}

#[cfg(not(unix))]
fn identity(metadata: &Metadata) -> impl PartialEq + use<> {
    (metadata.len(), metadata.modified().ok())
}

fn write_like(old: &Metadata, path: &Path, text: &str) -> io::Result<()> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.write(true).create_new(true).open(path)?;
    file.write_all(text.as_bytes())?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        fchown(&file, Some(old.uid()), Some(old.gid()))?;
    }
    file.set_permissions(old.permissions())?;
    file.sync_all()
}
