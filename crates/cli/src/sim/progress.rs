//! Progress on standard error: one line that is redrawn on a terminal, and rare lines in a log.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use crate::output::printable;

/// The start of a run says little about its pace: routers converge, and nothing is sent yet.
const SETTLED: f64 = 0.05;

/// The time that is left, from the pace since the run has settled.
#[derive(Default)]
struct Estimate {
    settled: Option<(Duration, f64)>,
}

impl Estimate {
    /// In seconds. There is none until the pace has been seen over as much again.
    fn left(&mut self, elapsed: Duration, done: f64) -> Option<f64> {
        let (then, before) =
            *(done >= SETTLED).then(|| self.settled.get_or_insert((elapsed, done)))?;
        let since = done - before;
        (since >= SETTLED).then(|| (elapsed - then).as_secs_f64() * (1.0 - done) / since)
    }
}

pub struct Progress {
    estimate: Estimate,
    started: Instant,
    next: Duration,
    terminal: bool,
    drawn: bool,
}

impl Progress {
    pub fn new() -> Self {
        let terminal = io::stderr().is_terminal();
        Self {
            estimate: Estimate::default(),
            started: Instant::now(),
            next: period(terminal),
            terminal,
            drawn: false,
        }
    }

    /// `done` is a share above zero.
    pub fn show(&mut self, done: f64, what: &str) {
        let elapsed = self.started.elapsed();
        let left = self.estimate.left(elapsed, done);
        if elapsed < self.next {
            return;
        }
        self.next = elapsed + period(self.terminal);
        self.drawn = self.terminal;
        let left = left.map_or(String::new(), |left| format!(", about {left:.0} s left"));
        let (before, after) = if self.terminal {
            ("\r\x1b[K", "")
        } else {
            ("", "\n")
        };
        // Progress that cannot be shown is no reason to stop.
        let _ = write!(
            io::stderr(),
            "{before}{}, {:.0}%{left}{after}",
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_start_does_not_count_toward_the_time_that_is_left() {
        let mut estimate = Estimate::default();
        let mut left = |seconds, done| estimate.left(Duration::from_secs(seconds), done);
        assert_eq!([left(15, 0.0004), left(20, 0.25)], [None, None]);
        assert_eq!(left(30, 0.5), Some(20.0));
    }
}
