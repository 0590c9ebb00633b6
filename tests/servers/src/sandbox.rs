use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::Program;

const SIGNAL_TREE: &str = include_str!("signal_tree.sh");
const WATCHDOG: &str = include_str!("watchdog.sh");
const NOBODY: u32 = 65_534;

/// A temporary folder with at most one process running in it. A watchdog removes both when this
/// value or the whole program is gone.
#[derive(Debug)]
pub(crate) struct Sandbox {
    folder: PathBuf,
    /// Whom the process runs as, if not as ourselves.
    user: Option<u32>,
    processes: Mutex<Processes>,
}

#[derive(Debug)]
struct Processes {
    watchdog: Child,
    running: Option<Child>,
}

impl Sandbox {
    pub(crate) fn new() -> Self {
        Self::inside(&std::env::temp_dir())
    }

    /// For programs that refuse to run as root.
    pub(crate) fn unprivileged() -> Self {
        let parent = std::env::temp_dir();
        let open_to_all = |folder: &Path| folder.metadata().is_ok_and(|meta| meta.mode() & 1 != 0);
        let reachable = parent.ancestors().all(open_to_all);
        let mut sandbox = Self::inside(if reachable { &parent } else { Path::new("/tmp") });
        if sandbox.folder.metadata().expect("the folder was just made").uid() == 0 {
            sandbox.user = Some(NOBODY);
            sandbox.hand_over(&sandbox.folder);
        }
        sandbox
    }

    fn inside(parent: &Path) -> Self {
        // Fail here if it is missing: the watchdog has nobody to tell.
        Program::PGREP.path();
        let folder = tempfile::Builder::new()
            .prefix("tokenwheel-server-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in(parent)
            .expect("cannot make a temporary folder");
        let watchdog = shell(&format!("{SIGNAL_TREE}{WATCHDOG}"))
            .arg(folder.path())
            .stdin(Stdio::piped())
            .spawn()
            .expect("cannot start sh");
        let processes = Mutex::new(Processes { watchdog, running: None });
        Self { folder: folder.keep(), user: None, processes }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    /// Writes a file that only the sandbox's process may read.
    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let file = self.path(name);
        fs::write(&file, contents).expect("cannot write in the temporary folder");
        fs::set_permissions(&file, Permissions::from_mode(0o600)).expect("the file is ours");
        self.hand_over(&file);
    }

    fn hand_over(&self, path: &Path) {
        chown(path, self.user, self.user).expect("cannot change a temporary file's owner");
    }

    /// Starts a program in the folder, in place of any that runs there, with a fresh log.
    pub(crate) fn spawn(&self, program: Program, args: &[String]) {
        self.kill();
        let log = File::create(self.path("log")).expect("cannot write in the temporary folder");
        // The program waits for a line, so that it never runs without the watchdog knowing its id.
        let mut command = shell(r#"read -r _ && exec "$@""#);
        command.arg(program.path()).args(args).env_clear().current_dir(&self.folder);
        command.stdin(Stdio::piped());
        command.stdout(log.try_clone().expect("cannot share the log")).stderr(log);
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        let mut child = command.spawn().expect("cannot start sh");
        let mut gate = child.stdin.take().expect("it is piped");
        self.processes().watch(Some(child));
        writeln!(gate).expect("sh ended early");
    }

    /// What the latest program has printed.
    pub(crate) fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.path("log")).unwrap_or_default()).into_owned()
    }

    /// How the program ended, the first time that it is seen to have.
    pub(crate) fn exit_status(&self) -> Option<ExitStatus> {
        let mut processes = self.processes();
        let status = processes.running.as_mut()?.try_wait().expect("it is our child")?;
        processes.watch(None);
        Some(status)
    }

    /// Signals the program and its children.
    pub(crate) fn signal(&self, signal: &str) {
        if let Some(running) = &self.processes().running {
            shell(&format!(r#"{SIGNAL_TREE}signal_tree "$@""#))
                .args([signal, &running.id().to_string()])
                .status()
                .expect("cannot start sh");
        }
    }

    pub(crate) fn kill(&self) {
        self.signal("KILL");
        self.processes().watch(None);
    }

    fn processes(&self) -> MutexGuard<'_, Processes> {
        self.processes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Processes {
    /// Reaps the previous process only after the watchdog has forgotten it: its id may be reused.
    fn watch(&mut self, next: Option<Child>) {
        let id = next.as_ref().map(|child| child.id().to_string()).unwrap_or_default();
        let input = self.watchdog.stdin.as_mut().expect("it is piped");
        input.write_all(format!("{id}\n").as_bytes()).expect("the watchdog ended early");
        if let Some(mut previous) = std::mem::replace(&mut self.running, next) {
            previous.wait().expect("it is our child");
        }
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        let mut processes = self.processes();
        // Waiting closes the watchdog's input, which sets it off.
        let _ = processes.watchdog.wait();
        if let Some(running) = &mut processes.running {
            let _ = running.kill();
            let _ = running.wait();
        }
    }
}

/// A script in a process group of its own, which a signal to the tests' group does not reach.
fn shell(script: &str) -> Command {
    let mut command = Command::new("/bin/sh");
    command.args(["-c", script, "sh"]).process_group(0);
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    command
}
