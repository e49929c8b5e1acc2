//! A command on a real terminal, answered like a person would.

use std::io::{BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Instant;

use super::process::{eventually, patience};

pub struct Terminal {
    child: Child,
    output: Receiver<u8>,
    screen: Vec<u8>,
    /// How much of the screen has been matched.
    read_to: usize,
}

impl Terminal {
    /// `command` runs under script(1).
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (stdout, (sender, output)) =
            (BufReader::new(child.stdout.take().unwrap()), mpsc::channel());
        std::thread::spawn(move || {
            stdout.bytes().map_while(Result::ok).try_for_each(|byte| sender.send(byte))
        });
        Self { child, output, screen: Vec::new(), read_to: 0 }
    }

    /// Adds one byte to the screen. False at the end of the output.
    #[track_caller]
    fn read_byte(&mut self, deadline: Instant) -> bool {
        let byte = self.output.recv_timeout(deadline.saturating_duration_since(Instant::now()));
        assert_ne!(byte, Err(RecvTimeoutError::Timeout), "it is stuck at:\n{}", self.text());
        self.screen.extend(byte);
        byte.is_ok()
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.screen).into_owned()
    }

    #[track_caller]
    pub fn shows(&mut self, text: &str) {
        let deadline = Instant::now() + patience();
        while !self.screen[self.read_to..].ends_with(text.as_bytes()) {
            assert!(self.read_byte(deadline), "no `{text}` in {}", self.text());
        }
        self.read_to = self.screen.len();
    }

    #[track_caller]
    pub fn answer(&mut self, prompt: &str, keys: &str) {
        self.shows(prompt);
        // Echo is turned off just after the prompt, and what was typed before that is dropped.
        std::thread::sleep(std::time::Duration::from_millis(500));
        self.child.stdin.as_mut().unwrap().write_all(keys.as_bytes()).unwrap();
    }

    /// Its exit code and all that it showed, in which there must be no secret and no panic.
    #[track_caller]
    pub fn end(mut self) -> (Option<i32>, String) {
        let deadline = Instant::now() + patience();
        while self.read_byte(deadline) {}
        let screen = self.text();
        assert!(!screen.contains("Passw0rd") && !screen.contains("panicked"), "{screen}");
        eventually("the process ended", || self.child.try_wait().unwrap().is_some());
        (self.child.wait().unwrap().code(), screen)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
