//! The operator's log of links and paths, with a limit on its rate.
//!
//! Over the limit a line waits, and a newer one about the same subject takes its place. A link that
//! flaps thus costs a line a second, and the last line about it is still the true one.

use std::collections::VecDeque;
use std::fmt::Display;
use std::time::Duration;

use mpolsr_wire::Instant;
use tracing::Level;

use crate::rate_limit::RateLimit;

/// Choices: the failure and return of several links at once are told in full, and a mesh that
/// never settles writes under 100,000 lines a day.
const INTERVAL: Duration = Duration::from_secs(1);
const BURST: u32 = 20;
/// The subjects that can wait, which is a minute's lines. The one that waited longest gives way.
const MAX_WAITING: usize = 64;

#[derive(Debug)]
struct Line {
    subject: String,
    news: String,
}

#[derive(Debug)]
pub struct Log {
    limit: RateLimit,
    waiting: VecDeque<Line>,
    /// The lines given up since one was last written.
    skipped: u64,
}

impl Default for Log {
    fn default() -> Self {
        Self {
            limit: RateLimit::new(INTERVAL, BURST),
            waiting: VecDeque::new(),
            skipped: 0,
        }
    }
}

impl Log {
    /// Logs a change of state. It allocates, and so is not for what happens to each packet.
    pub fn write(&mut self, now: Instant, subject: impl Display, news: impl Display) {
        if !tracing::enabled!(Level::INFO) {
            return;
        }
        let (subject, news) = (subject.to_string(), news.to_string());
        if let Some(older) = self.waiting.iter_mut().find(|line| line.subject == subject) {
            older.news = news;
            self.skipped += 1;
        } else {
            if self.waiting.len() == MAX_WAITING {
                self.waiting.pop_front();
                self.skipped += 1;
            }
            self.waiting.push_back(Line { subject, news });
        }
        self.flush(now, false);
    }

    /// Writes the waiting lines that the limit allows. The log has no timer of its own, so all go
    /// if this is the `last_chance` before the dataplane falls idle.
    #[inline]
    pub fn flush(&mut self, now: Instant, last_chance: bool) {
        while !self.waiting.is_empty() && (self.limit.allows(now) || last_chance) {
            self.write_oldest();
        }
    }

    fn write_oldest(&mut self) {
        if let Some(Line { subject, news }) = self.waiting.pop_front() {
            let skipped = Some(std::mem::take(&mut self.skipped)).filter(|&lines| lines > 0);
            tracing::info!(skipped, "{subject} {news}");
        }
    }
}
