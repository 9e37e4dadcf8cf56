//! Independent runs on several threads.

use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::thread;

/// Does `work` for each of `runs` on `jobs` threads, and hands each result to `finished` as it
/// comes. The first error ends it once the runs under way are over.
pub(crate) fn run_all<R, T: Send, E>(
    runs: impl Iterator<Item = R> + Clone + Sync,
    jobs: NonZero<usize>,
    work: impl Fn(R) -> T + Sync,
    finished: impl FnMut(T) -> Result<(), E>,
) -> Result<(), E> {
    let taken = AtomicUsize::new(0);
    thread::scope(|scope| {
        let (sender, results) = mpsc::channel();
        for _ in 0..jobs.get().min(runs.size_hint().0) {
            let (sender, runs, taken, work) = (sender.clone(), &runs, &taken, &work);
            scope.spawn(move || {
                while let Some(run) = runs.clone().nth(taken.fetch_add(1, Ordering::Relaxed))
                    && sender.send(work(run)).is_ok()
                {}
            });
        }
        drop(sender);
        results.into_iter().try_for_each(finished)
    })
}
