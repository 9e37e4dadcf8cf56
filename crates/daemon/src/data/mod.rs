//! The data thread of one address family, and the main thread's handle on it.

mod contacts;
mod sockets;
mod worker;

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded, select_biased};
use mpolsr_linux::{Family, Waker};
use mpolsr_node::ToControl;
use tokio::sync::Notify;

use crate::error::Error;
pub use sockets::{InterfaceSockets, Members, Reports};
use worker::{CHANNEL_CAPACITY, Job, Mailbox, MainWaker};
pub use worker::{Devices, Worker};

/// Dropping it ends the thread, after the jobs that were given to it.
pub struct DataThread {
    family: Family,
    jobs: Sender<Job>,
    messages: Receiver<ToControl>,
    members_changed: Arc<AtomicBool>,
    /// Disconnects when the thread ends.
    ended: Receiver<Infallible>,
    waker: Waker,
    thread: Option<JoinHandle<()>>,
}

impl DataThread {
    /// `main_waker` is notified when there are messages, and when the thread has ended.
    pub fn spawn(family: Family, worker: Worker, main_waker: Arc<Notify>) -> io::Result<Self> {
        let (jobs, job_queue) = bounded(CHANNEL_CAPACITY);
        let (message_queue, messages) = bounded(CHANNEL_CAPACITY);
        let (alive, ended) = bounded(0);
        let members_changed = Arc::<AtomicBool>::default();
        let mailbox = Mailbox {
            jobs: job_queue,
            messages: message_queue,
            members_changed: members_changed.clone(),
            _alive: alive,
            waker: MainWaker(main_waker),
        };
        let waker = worker.waker();
        let thread = thread::Builder::new()
            .name(format!("mpolsr {family}"))
            .spawn(move || {
                if let Err(error) = worker.run(&mailbox) {
                    tracing::error!("the {family} TUN device is lost: {error}");
                }
            })?;
        Ok(Self {
            family,
            jobs,
            messages,
            members_changed,
            ended,
            waker,
            thread: Some(thread),
        })
    }

    /// Has the thread run `job` in its next round. Its death shows in [`Self::next_message`].
    pub fn tell(&self, job: impl FnOnce(&mut Worker) + Send + 'static) {
        let _ = self.jobs.send(Box::new(job));
        self.waker.wake();
    }

    /// Waits for the result of `job`. If the thread hangs so does the caller, which then
    /// stops feeding the watchdog.
    pub fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Worker) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (sender, result) = bounded(1);
        self.tell(move |worker| drop(sender.send(job(worker))));
        // A job that the thread never took stays in the channel, and keeps `result` connected.
        let answer = select_biased! {
            recv(result) -> answer => answer.ok(),
            recv(self.ended) -> _ => None,
        };
        answer.ok_or(Error::DataThread(self.family))
    }

    /// Whether the host has sent IGMP or MLD since the last call.
    pub fn members_changed(&self) -> bool {
        self.members_changed.swap(false, Ordering::Relaxed)
    }

    pub fn next_message(&self) -> Result<Option<ToControl>, Error> {
        match self.messages.try_recv() {
            Ok(message) => Ok(Some(message)),
            Err(TryRecvError::Empty) => Ok(None),
            Err(TryRecvError::Disconnected) => Err(Error::DataThread(self.family)),
        }
    }
}

impl Drop for DataThread {
    fn drop(&mut self) {
        self.tell(Worker::stop);
        // A panic has printed its own message.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
