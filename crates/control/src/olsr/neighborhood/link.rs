//! One tuple of the link set, RFC 3626 sections 4.2.1 and 7.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::olsr::{HelloEntry, LinkType, Quality};
use mpolsr_wire::{Airtime, Instant, LinkDelay};

use super::estimator::{Estimator, LinkHysteresis};
use crate::olsr::boot::Boots;
use crate::rate::Budget;
use crate::{Config, Dialect, LinkState};

/// A HELLO that calls a link lost may have left before the proof that it works. Chosen.
const PROOF_GRACE: Duration = Duration::from_millis(500);
/// HELLO intervals of silence after which a neighbour that cannot be probed is given up. Chosen.
const SILENT_INTERVALS: u32 = 5;
/// The most after which any other is probed: RFC 3626's NEIGHB_HOLD_TIME.
const HOLD_INTERVALS: u32 = 3;

/// What the rest of the node sees of a link. It changes only in [`Link::settle`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    pub state: LinkState,
    pub quality: Quality,
    pub mpolsr: bool,
}

impl Status {
    pub const UNKNOWN: Self = Self {
        state: LinkState::Lost,
        quality: Quality::PERFECT,
        mpolsr: false,
    };

    pub fn is_symmetric(&self) -> bool {
        self.state == LinkState::Symmetric
    }

    /// `None` while the link cannot carry data.
    pub fn cost(&self) -> Option<u32> {
        self.quality.cost().filter(|_| self.is_symmetric())
    }
}

/// Greetings that have gone unanswered, and when the next is due.
#[derive(Clone, Copy, Debug)]
pub struct Retries {
    pub next_at: Instant,
    pub sent: u8,
    pub tries: u8,
}

#[derive(Debug)]
pub struct Link {
    pub node: IpAddr,
    pub status: Status,
    /// As the dataplane has found them. They outlast a loss of the link.
    pub airtime: Option<Airtime>,
    pub(super) delay: LinkDelay,
    pub(super) is_closed: bool,
    /// When a broadcast last came, or else the link became symmetric.
    broadcast_at: Instant,
    /// When we last asked for copies of its broadcasts, and until when it wants copies of ours.
    pub(super) asked_at: Instant,
    pub(super) mirrored_until: Instant,
    /// When the state last changed.
    pub(super) since: Instant,
    pub(super) last_heard: Instant,
    /// The neighbour's Htime and Vtime.
    pub(super) interval: Duration,
    pub(super) validity: Duration,
    pub mpolsr: bool,
    pub(super) boots: Boots,
    pub(super) nlq: u8,
    pub(super) cost_factor: f64,
    pub(super) retries: Option<Retries>,
    pub(super) messages: Budget,
    pub(super) estimator: Estimator,
    hysteresis: LinkHysteresis,
    /// L_ASYM_time and L_SYM_time.
    heard_until: Instant,
    symmetric_until: Instant,
    /// After a withdrawal the neighbour may go on calling the link symmetric, on old evidence.
    doubted_until: Instant,
    proven_until: Instant,
}

impl Link {
    pub fn new(now: Instant, node: IpAddr, cost_factor: f64, config: &Config) -> Self {
        Self {
            node,
            status: Status::UNKNOWN,
            airtime: None,
            delay: LinkDelay::default(),
            is_closed: false,
            broadcast_at: now,
            asked_at: Instant::ZERO,
            mirrored_until: Instant::ZERO,
            since: now,
            last_heard: now,
            interval: config.hello_interval,
            validity: config.hello_validity,
            mpolsr: false,
            boots: Boots::default(),
            nlq: u8::MAX,
            cost_factor,
            retries: None,
            messages: Budget::default(),
            estimator: Estimator::default(),
            hysteresis: if config.hysteresis.enabled {
                LinkHysteresis::default()
            } else {
                LinkHysteresis::established()
            },
            heard_until: Instant::ZERO,
            symmetric_until: Instant::ZERO,
            doubted_until: Instant::ZERO,
            proven_until: Instant::ZERO,
        }
    }

    /// Counts a broadcast packet of the neighbour.
    pub fn packet(&mut self, now: Instant, sequence: u16, config: &Config) {
        (self.last_heard, self.broadcast_at) = (now, now);
        let lost = self.estimator.packet(sequence);
        if config.hysteresis.enabled {
            self.hysteresis
                .packet(now, lost, self.interval, &config.hysteresis);
        }
    }

    pub fn hear(&mut self, now: Instant) {
        self.last_heard = now;
        self.heard_until = now + self.validity;
    }

    /// Takes what a HELLO says of our end of the link, section 7.1.1.
    pub fn listed(&mut self, now: Instant, entry: &HelloEntry) {
        match entry.link {
            LinkType::Unspecified => return,
            LinkType::Lost if now < self.proven_until => return,
            LinkType::Symmetric if now < self.doubted_until => return,
            LinkType::Lost => self.symmetric_until = Instant::ZERO,
            LinkType::Asymmetric | LinkType::Symmetric => {
                self.symmetric_until = now + self.validity
            }
        }
        self.doubted_until = Instant::ZERO;
        self.nlq = entry.quality.lq;
    }

    /// Takes fresh proof that both directions work.
    pub fn prove(&mut self, now: Instant) {
        self.hear(now);
        self.symmetric_until = self.heard_until;
        self.doubted_until = Instant::ZERO;
        self.proven_until = now + PROOF_GRACE;
        self.retries = None;
    }

    /// Acknowledged data outweighs lost HELLOs (section 13).
    pub fn establish(&mut self) {
        self.hysteresis = LinkHysteresis::established();
    }

    pub fn withdraw(&mut self, now: Instant) {
        self.heard_until = Instant::ZERO;
        self.symmetric_until = Instant::ZERO;
        self.proven_until = Instant::ZERO;
        self.doubted_until = now + self.validity;
        self.retries = None;
    }

    /// Brings [`Link::status`] up to date, and returns what it was.
    pub fn settle(&mut self, now: Instant, config: &Config) -> Status {
        if config.hysteresis.enabled {
            self.hysteresis.tick(now, self.interval, &config.hysteresis);
        }
        let state = if now >= self.heard_until.max(self.symmetric_until) {
            LinkState::Lost
        } else if self.hysteresis.is_pending() && config.hysteresis.enabled {
            LinkState::Pending
        } else if now < self.symmetric_until {
            LinkState::Symmetric
        } else {
            LinkState::Asymmetric
        };
        if state != self.status.state {
            (self.since, self.broadcast_at) = (now, now);
        }
        let quality = match config.dialect {
            Dialect::Etx => Quality::new(self.scaled_lq(), self.nlq),
            Dialect::Rfc3626 => Quality::PERFECT,
        };
        std::mem::replace(
            &mut self.status,
            Status {
                state,
                quality,
                mpolsr: self.mpolsr,
            },
        )
    }

    /// A dearer link is advertised as a lossier one, so that every node agrees on its cost.
    fn scaled_lq(&self) -> u8 {
        let lq = self.estimator.lq();
        ((f64::from(lq) / self.cost_factor) as u8).max(lq.min(Quality::LOWEST_USABLE))
    }

    /// How our HELLO lists the link, if at all.
    pub fn listing(&self, now: Instant, config: &Config) -> Option<LinkType> {
        match self.status.state {
            LinkState::Symmetric => Some(LinkType::Symmetric),
            // Calling it lost makes the neighbour answer "asymmetric", which is new evidence.
            LinkState::Asymmetric if now < self.doubted_until => Some(LinkType::Lost),
            LinkState::Asymmetric => Some(LinkType::Asymmetric),
            LinkState::Pending | LinkState::Lost => (now - self.since
                < config.hello_interval.saturating_mul(3))
            .then_some(LinkType::Lost),
        }
    }

    pub fn answers_greetings(&self, config: &Config) -> bool {
        self.mpolsr && config.marker && !self.is_closed
    }

    /// When to ask for copies, on a link that unicasts keep up while no broadcast comes.
    pub fn ask_at(&self, config: &Config) -> Instant {
        match self.status.is_symmetric() && self.answers_greetings(config) {
            true => (self.broadcast_at + self.interval * (SILENT_INTERVALS + 1))
                .max(self.asked_at + self.interval),
            false => Instant::NEVER,
        }
    }

    /// When silence calls for a probe or, if the neighbour would not answer one, for withdrawal.
    pub fn silent_at(&self, config: &Config) -> Instant {
        if !config.neighbor_probing || !self.status.is_symmetric() || self.retries.is_some() {
            Instant::NEVER
        } else {
            let intervals = match self.answers_greetings(config) {
                true => self.likely_misses().min(HOLD_INTERVALS),
                false => SILENT_INTERVALS,
            };
            self.last_heard + self.interval * intervals + self.interval / 4
        }
    }

    /// How much longer a silent marginal link is kept: for one HELLO more than it may miss.
    pub fn patience(&self) -> Duration {
        self.interval * (self.likely_misses().saturating_sub(HOLD_INTERVALS) + 1)
    }

    /// As many HELLOs in a row as the link's own loss explains once in fifty times.
    fn likely_misses(&self) -> u32 {
        let loss = 1.0 - f64::from(self.estimator.lq()) / 255.0;
        (0.02f64.log(loss).ceil() as u32).clamp(1, SILENT_INTERVALS)
    }

    /// L_time: when the tuple goes.
    pub fn forget_at(&self, config: &Config) -> Instant {
        match self.status.state {
            LinkState::Lost => self.since + config.hello_validity,
            _ => Instant::NEVER,
        }
    }

    /// The next moment at which time alone changes something.
    pub fn deadline(&self, now: Instant, config: &Config) -> Instant {
        let ahead = |at: Instant| if at > now { at } else { Instant::NEVER };
        ahead(self.heard_until)
            .min(ahead(self.symmetric_until))
            .min(ahead(self.hysteresis.overdue_at()))
            .min(
                self.retries
                    .map_or(Instant::NEVER, |retries| retries.next_at),
            )
            .min(self.silent_at(config))
            .min(self.ask_at(config))
            .min(self.forget_at(config))
    }
}
