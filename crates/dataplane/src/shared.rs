//! What every part of the dataplane uses: settings, memory, counters, the journal and the time.

use std::time::Duration;

use mpolsr_wire::Instant;

use crate::config::Config;
use crate::counters::{Counters, Reason};
use crate::journal::Journal;
use crate::pool::{self, Frame, Pool};

/// How often idle state is looked for. A choice: it is the precision of every idle timeout, and
/// each sweep walks all tables.
const SWEEP_PERIOD: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Shared {
    pub config: Config,
    pub pool: Pool,
    pub counters: Counters,
    pub journal: Journal,
    pub timer: Timer,
    pub clock: WireClock,
}

/// What frames want memory for. Each purpose may fill so many 32nds of it, so that packets without a
/// route cannot crowd out those that have one, nor those the notices that would set them free.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    AwaitingRoute = 16,
    AwaitingRepair = 24,
    Sending = 31,
    Notice = 32,
}

impl Shared {
    pub fn new(config: Config, clock_offset: u32) -> Self {
        Self {
            config,
            pool: Pool::default(),
            counters: Counters::default(),
            journal: Journal::default(),
            timer: Timer {
                deadline: Instant::NEVER,
                sweep_at: Instant::NEVER,
            },
            clock: WireClock(clock_offset),
        }
    }

    pub fn discard(&mut self, frame: Frame, reason: Reason) {
        self.counters.dropped(reason);
        self.pool.release(frame);
    }

    /// The frames that one queue may hold: a quarter of the memory.
    pub fn queue_limit(&self) -> usize {
        self.config.buffer_bytes / 4 / pool::CAPACITY
    }

    #[inline]
    pub fn has_memory(&self, purpose: Purpose) -> bool {
        self.pool.used() < self.config.buffer_bytes / 32 * purpose as usize
    }

    /// Lets a frame that was just made stay, if the memory for its `purpose` holds it too.
    #[inline]
    pub fn keep(&mut self, frame: Frame, purpose: Purpose) -> Option<Frame> {
        if self.has_memory(purpose) {
            return Some(frame);
        }
        self.discard(frame, Reason::BufferFull);
        None
    }
}

/// When the next poll and the next sweep are due.
#[derive(Debug)]
pub struct Timer {
    deadline: Instant,
    sweep_at: Instant,
}

impl Timer {
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    pub fn sweep_at(&self) -> Instant {
        self.sweep_at
    }

    /// Forgets the requests that the poll now beginning serves.
    pub fn begin_poll(&mut self) {
        self.deadline = Instant::NEVER;
    }

    /// Asks for a poll at `time`.
    #[inline]
    pub fn wake_at(&mut self, time: Instant) {
        self.deadline = self.deadline.min(time);
    }

    /// Notes input that made state, which a poll must act on and a sweep must clear up.
    #[inline]
    pub fn note_input(&mut self, now: Instant) {
        self.wake_at(now);
        if self.sweep_at == Instant::NEVER {
            self.sweep_at = now + SWEEP_PERIOD;
        }
    }

    /// Plans the next sweep if any state `remains`.
    pub fn end_sweep(&mut self, now: Instant, remains: bool) {
        self.sweep_at = match remains {
            true => now + SWEEP_PERIOD,
            false => Instant::NEVER,
        };
    }
}

/// This node's clock as frames carry it: microseconds from a random offset.
#[derive(Clone, Copy, Debug)]
pub struct WireClock(u32);

impl WireClock {
    #[inline]
    pub fn at(self, now: Instant) -> u32 {
        ((now.as_nanos() / 1000) as u32).wrapping_add(self.0)
    }
}
