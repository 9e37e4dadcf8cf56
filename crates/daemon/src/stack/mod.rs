//! The node of one address family: its control half, and its data thread.

mod destinations;
mod interfaces;
mod presence;
mod queries;
mod radios;
mod reserve;

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use mpolsr_linux::{Clock, Family};
use mpolsr_node::settings::Settings;
use mpolsr_node::{ControlHalf, halves};
use mpolsr_wire::{Instant, InterfaceId};
use tokio::sync::Notify;
use zeroize::Zeroizing;

use crate::configuration::Configuration;
use crate::data::{DataThread, Members, Worker};
use crate::error::{Doing, Error};
use crate::host::{Attachment, Destination, Host, Needs, View};
use destinations::Destinations;
use radios::RadioWatch;
pub use reserve::Reserve;

/// Snapshots get at most one part in this many of the main thread's time.
const UPDATE_PACE: u32 = 5;
/// At most this many in a step, so that a flood cannot hold back our own HELLOs.
const MESSAGES_PER_STEP: usize = 1024;

pub struct Stack {
    pub family: Family,
    /// The index of the TUN device.
    pub tun: u32,
    clock: Clock,
    waker: Arc<Notify>,
    control: ControlHalf,
    data: DataThread,
    /// Every interface that was ever used; its place here is its [`InterfaceId`].
    names: Vec<String>,
    attachments: Vec<Attachment>,
    radios: RadioWatch,
    /// The link that the packets of the TUN device are redirected to.
    delivers_on: Option<u32>,
    /// The node's address while a mesh interface has only a link-local one.
    name: Option<IpAddr>,
    source: Option<IpAddr>,
    announced: Vec<IpNet>,
    members: Members,
    destinations: Destinations,
    mesh_prefix: Option<IpNet>,
    /// Set while the next snapshot has to wait.
    next_update: Option<Instant>,
}

impl Stack {
    pub fn start(
        reserve: Reserve,
        configuration: &Configuration,
        host: &mut Host,
        clock: Clock,
        waker: Arc<Notify>,
    ) -> Result<Self, Error> {
        let (family, settings) = (reserve.family, &configuration.settings);
        let (devices, tun) = reserve.into_devices(settings, host)?;
        let mut seed = Zeroizing::new([0; 32]);
        getrandom::fill(&mut *seed)
            .map_err(io::Error::other)
            .doing("draw a random seed")?;
        let (control, mut node) = halves(settings, *seed, clock.now());
        node.set_keys(clock.now(), configuration.keys.clone());
        let data = Worker::new(node, devices, clock)
            .and_then(|worker| DataThread::spawn(family, worker, waker.clone()))
            .doing("start the data thread")?;
        Ok(Self {
            family,
            tun,
            clock,
            waker,
            control,
            data,
            names: Vec::new(),
            attachments: Vec::new(),
            radios: RadioWatch::default(),
            delivers_on: None,
            name: None,
            source: None,
            announced: Vec::new(),
            members: Members::new(),
            destinations: Destinations::default(),
            mesh_prefix: None,
            next_update: None,
        })
    }

    pub fn reconfigure(&mut self, configuration: &Configuration) {
        self.configure_control(&configuration.settings);
        let Configuration { settings, keys } = configuration.clone();
        self.data.tell(move |worker| {
            worker.node.reconfigure(worker.now, &settings);
            worker.node.set_keys(worker.now, keys);
            mpolsr_secure::wipe_stack();
        });
    }

    fn configure_control(&mut self, settings: &Settings) {
        let mut settings = settings.clone();
        settings.control.main_address = self.name.or(settings.control.main_address);
        self.control.reconfigure(self.clock.now(), &settings);
    }

    pub fn announce(&mut self, settings: &Settings, view: &View) {
        let networks = view.announcements(settings, self.family);
        if networks == self.announced {
            return;
        }
        for network in settings.announce_if_routed.iter() {
            match (self.announced.contains(network), networks.contains(network)) {
                (false, true) => tracing::info!("announcing {network}: the host has a route to it"),
                (true, false) => {
                    tracing::warn!("withdrawing {network}: the host has lost its route")
                }
                _ => {}
            }
        }
        self.control.set_announcements(self.clock.now(), &networks);
        self.announced = networks;
    }

    /// After the process has not run for a while: hears what came in meanwhile before any
    /// timer acts, and tells the neighbours that we are back.
    pub fn wake(&mut self) -> Result<(), Error> {
        self.data.ask(Worker::catch_up)?;
        // The round that sent its messages is over once another job has run.
        self.check()?;
        self.control.greet(self.clock.now());
        Ok(())
    }

    /// Returns once the data thread has shown that it runs.
    pub fn check(&self) -> Result<(), Error> {
        self.data.ask(|_| ())
    }

    /// Lets the control half work. Returns whether the kernel's routes need to change.
    pub fn step(&mut self, settings: &Settings) -> Result<bool, Error> {
        self.take_messages()?;
        if self.data.members_changed() {
            self.follow_members(settings);
        }
        let now = self.clock.now();
        self.control.poll(now);
        self.give_messages();
        let expired = self.destinations.expire(now);
        Ok(self.update(settings) || expired)
    }

    pub fn next_deadline(&self) -> Instant {
        (self.destinations.deadline().into_iter())
            .chain(self.next_update)
            .chain(self.radios.deadline())
            .fold(self.control.next_deadline(), Instant::min)
    }

    pub fn needs(&self) -> Needs<'_> {
        Needs {
            family: self.family,
            tun: self.tun,
            source: self.source,
            attachments: &self.attachments,
            destinations: self.destinations.all(),
            mesh_prefix: self.mesh_prefix,
            announced: &self.announced,
        }
    }

    /// Tells the neighbours that we leave.
    pub fn shut_down(&mut self) {
        self.control.shutdown(self.clock.now());
        self.give_messages();
    }

    fn take_messages(&mut self) -> Result<(), Error> {
        for _ in 0..MESSAGES_PER_STEP {
            let Some(message) = self.data.next_message()? else {
                return Ok(());
            };
            self.control.handle(self.clock.now(), message);
        }
        self.waker.notify_one();
        Ok(())
    }

    fn give_messages(&mut self) {
        let messages: Vec<_> = std::iter::from_fn(|| self.control.next_message()).collect();
        if !messages.is_empty() {
            self.data.tell(|worker| {
                messages
                    .into_iter()
                    .for_each(|message| worker.handle(message))
            });
        }
    }

    /// Hands a new snapshot to the data thread. Returns whether the destinations changed.
    fn update(&mut self, settings: &Settings) -> bool {
        let now = self.clock.now();
        if self.next_update.is_some_and(|next| now < next) {
            return false;
        }
        self.next_update = None;
        let began = Clock::work();
        let Some(update) = self.control.take_update(now) else {
            return false;
        };
        self.data.tell(|worker| worker.handle(update));
        let changed = self.note_routes(now, settings);
        self.next_update = Some(now + (Clock::work() - began) * UPDATE_PACE);
        changed
    }

    fn note_routes(&mut self, now: Instant, settings: &Settings) -> bool {
        let mesh_prefix = self.control.mesh_prefix(now);
        let changed = std::mem::replace(&mut self.mesh_prefix, mesh_prefix) != mesh_prefix;
        let reachable = self.control.routes(now).into_iter().map(|route| {
            let link = self
                .attachments
                .iter()
                .find(|it| it.name == route.interface);
            let link = link.filter(|_| settings.key_file.is_none());
            let destination = Destination {
                announced: route.announced,
                next_hop: link.map(|link| (link.index, route.next_hop)),
                expires: None,
            };
            (route.destination, destination)
        });
        self.destinations.update(now, reachable, settings) || changed
    }

    fn id_of(&mut self, name: &str) -> InterfaceId {
        let known = self.names.iter().position(|known| known == name);
        let index = known.unwrap_or_else(|| {
            self.names.push(name.into());
            self.names.len() - 1
        });
        InterfaceId(index as u16)
    }
}
