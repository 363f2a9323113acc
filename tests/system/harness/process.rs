//! Processes that a test starts, and that end with it.

use std::fs::File;
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use tempfile::NamedTempFile;

use super::eventually;

/// The binary under test, untouched by the caller's own settings.
pub fn penncloud() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_penncloud"));
    for (name, _) in
        std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"PENNCLOUD_"))
    {
        command.env_remove(name);
    }
    command.current_dir(env!("CARGO_TARGET_TMPDIR"));
    command
}

pub struct Process {
    child: Child,
    output: NamedTempFile,
}

pub struct Finished {
    pub status: ExitStatus,
    /// Standard output and standard error, as they came.
    pub output: String,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        Self::spawn_with_input(command, b"")
    }

    pub fn spawn_with_input(command: &mut Command, input: &[u8]) -> Self {
        let (output, input_file) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        std::fs::write(&input_file, input).unwrap();
        let sink = || Stdio::from(File::options().append(true).open(&output).unwrap());
        let child = command.stdin(File::open(&input_file).unwrap()).stdout(sink()).stderr(sink()).spawn();
        Self {
            child: child.unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program())),
            output,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.output).unwrap()).into_owned()
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// For one that was started in a group of its own: ends its children too.
    pub fn kill_group(&self) {
        kill_process_group(Pid::from_child(&self.child), Signal::KILL).ok();
    }

    pub async fn finish(mut self) -> Finished {
        let status = eventually("the process ends", async || self.child.try_wait().unwrap()).await;
        Finished { status, output: self.output() }
    }
}

impl Drop for Process {
    /// `kill -9`.
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if std::thread::panicking() {
            eprintln!("--- the output of process {} ---\n{}", self.child.id(), self.output());
        }
    }
}

impl Finished {
    #[track_caller]
    pub fn success(self) -> String {
        assert!(self.status.success(), "{}: {}", self.status, self.output);
        self.output
    }

    /// The output of a refusal, which a panic or a signal is not.
    #[track_caller]
    pub fn failure(self) -> String {
        assert!(matches!(self.status.code(), Some(1 | 2)), "{}: {}", self.status, self.output);
        self.output
    }
}
