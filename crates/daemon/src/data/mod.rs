//! The data thread of one address family, and the main thread's handle on it.

mod wires;
mod worker;

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, TryRecvError, sync_channel};
use std::thread::{self, JoinHandle};

use mpolsr_linux::{Family, Waker};
use mpolsr_node::ToControl;
use tokio::sync::Notify;

use crate::error::Error;
pub use wires::Wire;
pub use worker::{Devices, Worker};

/// Jobs that wait for the data thread, and messages that wait for the main thread.
const CHANNEL_CAPACITY: usize = 1024;

type Job = Box<dyn FnOnce(&mut Worker) + Send>;

/// The data thread's end of both channels.
struct Mailbox {
    jobs: Receiver<Job>,
    messages: SyncSender<ToControl>,
    /// Last, so that it rings once more after the channels have closed.
    bell: Bell,
}

struct Bell(Arc<Notify>);

impl Drop for Bell {
    fn drop(&mut self) {
        self.0.notify_one();
    }
}

/// Dropping it ends the thread, after the jobs that were given to it.
pub struct DataThread {
    family: Family,
    jobs: SyncSender<Job>,
    messages: Receiver<ToControl>,
    waker: Waker,
    thread: Option<JoinHandle<()>>,
}

impl DataThread {
    /// `bell` rings when there are messages, and when the thread has ended.
    pub fn spawn(family: Family, worker: Worker, bell: Arc<Notify>) -> io::Result<Self> {
        let (jobs, job_queue) = sync_channel(CHANNEL_CAPACITY);
        let (message_queue, messages) = sync_channel(CHANNEL_CAPACITY);
        let mailbox = Mailbox {
            jobs: job_queue,
            messages: message_queue,
            bell: Bell(bell),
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
        let (sender, result) = sync_channel(1);
        self.tell(move |worker| drop(sender.send(job(worker))));
        result.recv().map_err(|_| Error::DataThread(self.family))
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
