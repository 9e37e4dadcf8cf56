//! Whether paths that are longer or slower than the best should carry traffic too.

use std::time::Duration;

use mpolsr_wire::Instant;

use super::path::PathState;

const STANDING_QUEUE: Duration = Duration::from_millis(2);
const WIDE_TIME: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub struct Breadth {
    wide_until: Instant,
}

impl Breadth {
    pub fn is_wide(&self, now: Instant) -> bool {
        now < self.wide_until
    }

    /// Looks at the paths after feedback.
    pub fn review(&mut self, now: Instant, paths: &[PathState]) {
        let mut preferred = paths.iter().filter(|path| path.preferred);
        if preferred.all(|path| path.window.standing_queue() >= STANDING_QUEUE) {
            self.wide_until = now + WIDE_TIME;
        }
    }
}
