//! Progress on standard error: one line that is redrawn on a terminal, and rare lines in a log.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use crate::output::printable;

pub struct Progress {
    started: Instant,
    next: Duration,
    terminal: bool,
    drawn: bool,
}

impl Progress {
    pub fn new() -> Self {
        let terminal = io::stderr().is_terminal();
        Self {
            started: Instant::now(),
            next: period(terminal),
            terminal,
            drawn: false,
        }
    }

    /// `done` is a share above zero.
    pub fn show(&mut self, done: f64, what: &str) {
        let elapsed = self.started.elapsed();
        if elapsed < self.next {
            return;
        }
        self.next = elapsed + period(self.terminal);
        self.drawn = self.terminal;
        let left = elapsed.as_secs_f64() * (1.0 - done) / done;
        let (before, after) = if self.terminal {
            ("\r\x1b[K", "")
        } else {
            ("", "\n")
        };
        // Progress that cannot be shown is no reason to stop.
        let _ = write!(
            io::stderr(),
            "{before}{}, {:.0}%, about {left:.0} s left{after}",
            printable(what),
            done * 100.0
        );
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.drawn {
            let _ = write!(io::stderr(), "\r\x1b[K");
        }
    }
}

fn period(terminal: bool) -> Duration {
    Duration::from_millis(if terminal { 200 } else { 15_000 })
}
