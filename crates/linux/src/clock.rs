//! Time that runs on while the machine sleeps and ignores the wall clock.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use mpolsr_wire::Instant;
use nix::sys::timerfd::{self, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use nix::time::{ClockId, clock_gettime};

/// `CLOCK_BOOTTIME`, counted from the moment of [`Clock::start`].
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    origin: Duration,
}

impl Clock {
    /// A clock that reads zero now.
    pub fn start() -> Self {
        let origin = read(ClockId::CLOCK_BOOTTIME);
        Self { origin }
    }

    /// The present.
    pub fn now(&self) -> Instant {
        Instant::ZERO + read(ClockId::CLOCK_BOOTTIME).saturating_sub(self.origin)
    }

    /// The processor time that the calling thread has used.
    pub fn work() -> Duration {
        read(ClockId::CLOCK_THREAD_CPUTIME_ID)
    }

    /// `CLOCK_MONOTONIC`, which stands still during sleep. systemd speaks in it.
    pub fn awake() -> Duration {
        read(ClockId::CLOCK_MONOTONIC)
    }
}

fn read(clock: ClockId) -> Duration {
    clock_gettime(clock)
        .expect("every supported kernel has this clock")
        .into()
}

/// A descriptor that turns readable at a deadline, also one that passed during sleep.
#[derive(Debug)]
pub struct Alarm {
    timer: TimerFd,
    clock: Clock,
}

impl Alarm {
    /// An alarm that is not set.
    pub fn new(clock: Clock) -> io::Result<Self> {
        let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
        let timer = TimerFd::new(timerfd::ClockId::CLOCK_BOOTTIME, flags)?;
        Ok(Self { timer, clock })
    }

    /// Replaces the deadline, and silences the alarm until then.
    pub fn set(&self, deadline: Instant) -> io::Result<()> {
        if deadline == Instant::NEVER {
            return Ok(self.timer.unset()?);
        }
        // A span of zero would disarm it.
        let span = (deadline - self.clock.now()).max(Duration::from_nanos(1));
        Ok(self
            .timer
            .set(Expiration::OneShot(span.into()), TimerSetTimeFlags::empty())?)
    }
}

impl AsFd for Alarm {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.timer.as_fd()
    }
}
