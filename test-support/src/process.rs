//! The real binary, run to its end or in the background.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::directory::BIND_PASSWORD;
use super::stand_in::{OAUTH_SECRET, PASSWORD};

/// Where Cargo puts the binary: one folder above the tests and the benchmark.
pub(crate) fn build_folder() -> PathBuf {
    std::env::current_exe().unwrap().ancestors().nth(2).unwrap().into()
}

/// The binary with nothing from this environment. `TEST_BINARY` names another, such as an installed one.
pub fn binary() -> Command {
    let built = build_folder().join("foreman-ldap-sync");
    let mut command = Command::new(std::env::var_os("TEST_BINARY").unwrap_or(built.into()));
    command.env_clear().env("TZ", "UTC").current_dir("/").stdin(Stdio::null());
    command
}

static PATIENCE_IN_SECONDS: AtomicU64 = AtomicU64::new(90);

/// For the benchmark, in which one run can take minutes.
pub fn be_patient() {
    PATIENCE_IN_SECONDS.store(1800, Relaxed);
}

/// How long any one wait may take. The limit only ends a test that has failed.
pub fn patience() -> Duration {
    Duration::from_secs(PATIENCE_IN_SECONDS.load(Relaxed))
}

/// Waits for something that must happen.
#[track_caller]
pub fn eventually(what: &str, mut happened: impl FnMut() -> bool) {
    let started = Instant::now();
    while !happened() {
        assert!(started.elapsed() < patience(), "it never happened that {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
fn assert_no_secret_or_panic(output: &str) {
    for forbidden in [
        PASSWORD,
        BIND_PASSWORD,
        "Passw0rd.token",
        "Passw0rd.hook",
        OAUTH_SECRET,
        "_session_id",
        "panicked",
    ] {
        assert!(!output.contains(forbidden), "`{forbidden}` is in the output:\n{output}");
    }
}

pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    /// Every run is also checked for secrets and panics.
    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        let ran = Self::of_tool(command);
        assert_no_secret_or_panic(&ran.all());
        ran
    }

    /// For a program that may print a secret. It is killed if it does not end in time.
    #[track_caller]
    pub(crate) fn of_tool(command: &mut Command) -> Self {
        let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (pid, (sender, ended)) = (Pid::from_child(&child), mpsc::channel());
        std::thread::spawn(move || sender.send(child.wait_with_output().unwrap()));
        let Ok(output) = ended.recv_timeout(patience()) else {
            _ = kill_process(pid, Signal::KILL);
            let printed = ended.recv_timeout(Duration::from_secs(5));
            panic!("{command:?} did not end: {printed:?}");
        };
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: output.status.code(), stdout, stderr }
    }

    pub fn all(&self) -> String {
        format!("{}{}", self.stdout, self.stderr)
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}", self.all());
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.all().contains(text), "`{text}` is not in:\n{}", self.all());
        self
    }

    #[track_caller]
    pub fn omits(self, text: &str) -> Self {
        assert!(!self.all().contains(text), "`{text}` is in:\n{}", self.all());
        self
    }

    pub fn json(&self) -> Value {
        self.stdout.parse().unwrap()
    }

    /// The word that follows `label` in the text.
    #[track_caller]
    pub fn after(&self, label: &str) -> String {
        self.stdout
            .rsplit_once(label)
            .expect(&self.stdout)
            .1
            .split_whitespace()
            .next()
            .unwrap()
            .into()
    }
}

/// A process in the background. However it ends, its log is checked for secrets and panics.
pub struct Running {
    pub child: Child,
    log: Arc<Mutex<String>>,
    log_reader: JoinHandle<()>,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let (stderr, log) =
            (BufReader::new(child.stderr.take().unwrap()), Arc::<Mutex<String>>::default());
        let shared = log.clone();
        let log_reader = std::thread::spawn(move || {
            for line in stderr.split(b'\n').map_while(Result::ok) {
                *shared.lock().unwrap() += &format!("{}\n", String::from_utf8_lossy(&line));
            }
        });
        Self { child, log, log_reader }
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub fn count(&self, text: &str) -> usize {
        self.log.lock().unwrap().matches(text).count()
    }

    #[track_caller]
    pub fn wait_for(&self, text: &str, times: usize) {
        eventually(&format!("`{text}` was logged {times} times"), || self.count(text) >= times);
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Sends SIGTERM, and returns the exit code.
    #[track_caller]
    pub fn stop(self) -> Option<i32> {
        self.signal(Signal::TERM);
        self.end()
    }

    /// Waits until it ends by itself, and returns the exit code.
    #[track_caller]
    pub fn end(mut self) -> Option<i32> {
        self.wait()
    }

    /// The same, after which the log can still be read.
    #[track_caller]
    pub fn wait(&mut self) -> Option<i32> {
        eventually("the process ended", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("its log:\n{}", self.log());
        } else {
            eventually("the whole log was read", || self.log_reader.is_finished());
            assert_no_secret_or_panic(&self.log());
        }
    }
}
