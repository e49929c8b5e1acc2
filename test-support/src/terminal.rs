//! A command on a real terminal, answered like a person would.

use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};

pub struct Terminal {
    child: Child,
    screen: Vec<u8>,
    /// How much of the screen has been matched.
    read_to: usize,
}

impl Terminal {
    /// `command` runs under script(1).
    pub fn start(command: &mut Command) -> Self {
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self { child, screen: Vec::new(), read_to: 0 }
    }

    #[track_caller]
    pub fn shows(&mut self, text: &str) {
        while !self.screen[self.read_to..].ends_with(text.as_bytes()) {
            let mut byte = [0];
            let read = self.child.stdout.as_mut().unwrap().read_exact(&mut byte);
            assert!(read.is_ok(), "no `{text}` in {}", String::from_utf8_lossy(&self.screen));
            self.screen.extend(byte);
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

    /// Its exit code and all that it showed, in which there must be no secret.
    #[track_caller]
    pub fn end(mut self) -> (Option<i32>, String) {
        self.child.stdout.as_mut().unwrap().read_to_end(&mut self.screen).unwrap();
        let screen = String::from_utf8_lossy(&self.screen).into_owned();
        assert!(!screen.contains("Passw0rd"), "{screen}");
        (self.child.wait().unwrap().code(), screen)
    }
}
