//! Lets a tokio task wait for one of our descriptors.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// A source of input that tokio knows about.
pub struct Watched<T> {
    /// The source.
    pub source: T,
    readiness: AsyncFd<OwnedFd>,
}

impl<T: AsFd> Watched<T> {
    /// Must be called inside a runtime.
    #[allow(unsafe_code)]
    pub fn new(source: T) -> io::Result<Self> {
        let copy = source.as_fd().try_clone_to_owned()?;
        // SAFETY: nobody else can close or replace `copy`.
        let readiness = unsafe { AsyncFd::register_with_interest(copy, Interest::READABLE) }?;
        Ok(Self { source, readiness })
    }

    /// Waits for input and calls `drain`, which must leave nothing to read. Dropping the
    /// future loses nothing.
    pub async fn next<R>(&mut self, drain: impl FnOnce(&mut T) -> R) -> R {
        // An overrun netlink socket reports an error, not data.
        match self
            .readiness
            .ready(Interest::READABLE | Interest::ERROR)
            .await
        {
            Ok(mut guard) => guard.clear_ready(),
            Err(_runtime_is_ending) => std::future::pending().await,
        }
        drain(&mut self.source)
    }
}
