//! The data thread's wait: descriptors, a deadline in nanoseconds, and other threads.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;

use mpolsr_wire::Instant;
use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::{Alarm, Clock};

const ALARM: u64 = u64::MAX;
const WAKER: u64 = u64::MAX - 1;
const MOST_EVENTS: usize = 160;

/// A level-triggered `epoll` set.
pub struct Poller {
    epoll: Epoll,
    clock: Clock,
    alarm: Alarm,
    armed_for: Instant,
    waker: Waker,
    events: Vec<EpollEvent>,
}

/// Ends a [`Poller::wait`] from another thread.
#[derive(Clone)]
pub struct Waker(Arc<EventFd>);

impl Waker {
    /// Ends the current wait, or else the next.
    pub fn wake(&self) {
        // It fails only when 2^64 wakes are pending.
        let _ = self.0.write(1);
    }
}

impl Poller {
    /// An empty set.
    pub fn new(clock: Clock) -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let alarm = Alarm::new(clock)?;
        let wakes = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
        // Edge-triggered, so neither has to be read.
        let edge = EpollFlags::EPOLLIN | EpollFlags::EPOLLET;
        epoll.add(&alarm, EpollEvent::new(edge, ALARM))?;
        epoll.add(&wakes, EpollEvent::new(edge, WAKER))?;
        Ok(Self {
            epoll,
            clock,
            alarm,
            armed_for: Instant::NEVER,
            waker: Waker(Arc::new(wakes)),
            events: vec![EpollEvent::empty(); MOST_EVENTS],
        })
    }

    /// A handle for other threads.
    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Reports `token` while `source` is readable, until `source` is closed.
    pub fn watch(&self, source: &impl AsFd, token: u32) -> io::Result<()> {
        Ok(self
            .epoll
            .add(source, EpollEvent::new(EpollFlags::EPOLLIN, token.into()))?)
    }

    /// Fills `ready` with the tokens of readable descriptors. It may return early.
    pub fn wait(&mut self, deadline: Instant, ready: &mut Vec<u32>) -> io::Result<()> {
        let now = self.clock.now();
        let timeout = if deadline <= now {
            EpollTimeout::ZERO
        } else {
            // Under load the deadline moves later with every batch. Setting a timer costs
            // more than waking early once in a while, so an earlier alarm is left alone.
            if self.armed_for <= now || deadline < self.armed_for {
                self.alarm.set(deadline)?;
                self.armed_for = deadline;
            }
            EpollTimeout::NONE
        };
        let count = loop {
            match self.epoll.wait(&mut self.events, timeout) {
                // After SIGCONT: the caller must see what came in before it acts on the time.
                Err(Errno::EINTR) => {}
                result => break result?,
            }
        };
        ready.clear();
        let tokens = self.events[..count].iter().map(EpollEvent::data);
        ready.extend(tokens.filter_map(|token| u32::try_from(token).ok()));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::unix::net::UnixStream;
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_wait_ends_at_the_deadline_on_a_wake_and_on_input() {
        let clock = Clock::start();
        let mut poller = Poller::new(clock).unwrap();
        let (mut writer, reader) = UnixStream::pair().unwrap();
        poller.watch(&reader, 7).unwrap();
        let mut ready = Vec::new();

        for _ in 0..2 {
            let deadline = clock.now() + Duration::from_micros(300);
            poller.wait(deadline, &mut ready).unwrap();
            assert!(clock.now() >= deadline && ready.is_empty());
        }
        poller.waker().wake();
        poller.wait(Instant::NEVER, &mut ready).unwrap();
        assert!(ready.is_empty());

        writer.write_all(b"x").unwrap();
        poller.wait(Instant::NEVER, &mut ready).unwrap();
        assert_eq!(ready, [7]);
    }
}
