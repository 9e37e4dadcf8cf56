//! Waiting that Ctrl-C cuts short, and work done side by side.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::error::{Context, Error, Result};

/// The last signal caught, or 0.
static CAUGHT: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// Makes SIGINT, SIGTERM and SIGHUP end every wait with [`Error::Interrupted`], so that
/// the lab unwinds and removes its files.
pub fn catch_interrupts() -> Result {
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
        signal_hook::flag::register_usize(signal as i32, CAUGHT.clone(), signal as usize)
            .to("catch signals")?;
    }
    Ok(())
}

/// Whether one of those signals has arrived.
pub fn interrupted() -> bool {
    CAUGHT.load(Ordering::Relaxed) != 0
}

/// The signal that has arrived, which then no longer counts as an interruption.
pub(crate) fn take_signal() -> Option<Signal> {
    Signal::try_from(CAUGHT.swap(0, Ordering::Relaxed) as i32).ok()
}

pub(crate) fn sleep_until(time: Instant) -> Result {
    while !interrupted() {
        match time.checked_duration_since(Instant::now()) {
            Some(left) => thread::sleep(left.min(Duration::from_millis(50))),
            None => return Ok(()),
        }
    }
    Err(Error::Interrupted)
}

pub(crate) fn sleep(time: Duration) -> Result {
    sleep_until(Instant::now() + time)
}

/// Asks until the answer is `Some`; gives `None` once `timeout` has run out.
pub fn wait_for<T>(
    timeout: Duration,
    mut ask: impl FnMut() -> Result<Option<T>>,
) -> Result<Option<T>> {
    let start = Instant::now();
    loop {
        let answer = ask()?;
        if answer.is_some() || start.elapsed() >= timeout {
            return Ok(answer);
        }
        // The time waited is then never more than a few percent too long.
        sleep((start.elapsed() / 50).clamp(Duration::from_millis(2), Duration::from_millis(100)))?;
    }
}

/// Gives a thread that keeps time precedence over the routers under test, where allowed.
pub(crate) fn keep_time() {
    prefer(None);
}

/// The same for another process.
pub(crate) fn prefer(process: Option<rustix::process::Pid>) {
    let _ = rustix::process::setpriority_process(process, -15);
}

pub(crate) fn join<T>(thread: ScopedJoinHandle<T>) -> T {
    thread
        .join()
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Does `job` for every number below `count`, at most `width` at a time; results in order.
pub(crate) fn side_by_side<T: Send>(
    count: usize,
    width: usize,
    job: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let next = AtomicUsize::new(0);
    let work = || {
        std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|&index| index < count)
            .map(|index| {
                (
                    index,
                    if interrupted() {
                        Err(Error::Interrupted)
                    } else {
                        job(index)
                    },
                )
            })
            .collect::<Vec<_>>()
    };
    let mut results: Vec<_> = thread::scope(|scope| {
        let workers: Vec<_> = (0..width.min(count)).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(join).collect()
    });
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}
