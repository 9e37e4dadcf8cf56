//! Everything that wakes the main loop.

use std::future::pending;
use std::os::fd::AsFd;
use std::sync::Arc;

use mpolsr_linux::nftables::RulesetChanges;
use mpolsr_linux::wifi::{StationEvent, Stations};
use mpolsr_linux::{Alarm, Changes, Clock, Netlink, Watched};
use mpolsr_wire::Instant;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{Notify, mpsc};

use crate::error::{Doing, Error};
use crate::server::Question;

pub enum Input {
    /// The deadline has come, or a data thread has messages.
    Work,
    HostChanged,
    RulesetChanged,
    Stations(Vec<StationEvent>),
    Question(Question),
    Web(mpolsr_web::Request),
    Reload,
    Stop,
}

pub struct Inputs {
    alarm: Watched<Alarm>,
    waker: Arc<Notify>,
    changes: Watched<Changes>,
    /// Absent on a kernel without nftables.
    ruleset: Option<Watched<RulesetChanges>>,
    stations: Option<Watched<Stations>>,
    questions: mpsc::Receiver<Question>,
    web: mpsc::Receiver<mpolsr_web::Request>,
    interrupt: Signal,
    terminate: Signal,
    hangup: Signal,
}

impl Inputs {
    pub fn open(
        clock: Clock,
        waker: Arc<Notify>,
        netlink: &Netlink,
        questions: mpsc::Receiver<Question>,
        web: mpsc::Receiver<mpolsr_web::Request>,
    ) -> Result<Self, Error> {
        let catch = |kind| signal(kind).doing("catch signals");
        Ok(Self {
            alarm: Alarm::new(clock)
                .and_then(Watched::new)
                .doing("make a timer")?,
            waker,
            changes: netlink
                .changes()
                .and_then(Watched::new)
                .doing("watch the host's network")?,
            ruleset: RulesetChanges::open().and_then(Watched::new).ok(),
            stations: None,
            questions,
            web,
            interrupt: catch(SignalKind::interrupt())?,
            terminate: catch(SignalKind::terminate())?,
            hangup: catch(SignalKind::hangup())?,
        })
    }

    /// Wi-Fi support is a module, which may be loaded with the first radio.
    pub fn listen_for_stations(&mut self) {
        if self.stations.is_none() {
            self.stations = Stations::open()
                .ok()
                .flatten()
                .and_then(|stations| Watched::new(stations).ok());
        }
    }

    pub async fn next(&mut self, deadline: Instant) -> Result<Input, Error> {
        self.alarm.source.set(deadline).doing("set a timer")?;
        // Other tasks, and the news of descriptors, get their turn even under a flood.
        tokio::task::yield_now().await;
        Ok(tokio::select! {
            () = self.alarm.next(|_| ()) => Input::Work,
            () = self.waker.notified() => Input::Work,
            changed = self.changes.next(Changes::take) => {
                if changed { Input::HostChanged } else { Input::Work }
            }
            () = next(&mut self.ruleset, RulesetChanges::clear) => Input::RulesetChanged,
            events = next(&mut self.stations, Stations::take) => Input::Stations(events),
            Some(question) = self.questions.recv() => Input::Question(question),
            Some(request) = self.web.recv() => Input::Web(request),
            _ = self.hangup.recv() => Input::Reload,
            _ = self.interrupt.recv() => Input::Stop,
            _ = self.terminate.recv() => Input::Stop,
        })
    }
}

/// Waits for a source that there may not be.
async fn next<T: AsFd, R>(source: &mut Option<Watched<T>>, drain: impl FnOnce(&mut T) -> R) -> R {
    match source {
        Some(source) => source.next(drain).await,
        None => pending().await,
    }
}
