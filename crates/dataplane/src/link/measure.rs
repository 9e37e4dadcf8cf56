//! Measuring the links' airtime, and telling the control plane what it is.

use std::time::Duration;

use mpolsr_wire::frame::Probe;
use mpolsr_wire::{Airtime, Event, Instant, LinkDelay, Peer};

use super::estimate::SHORTEST_INTERVAL;
use super::sounding::{Finding, LARGE_PROBE, LONGEST_TRAIN, Step};
use super::{Link, LinkId, LinkLayer, RETRY_TIME};
use crate::counters::Count;
use crate::shared::Shared;
use crate::world::{Io, Topology};

/// While a node's data takes a greater share of the time, delays are of its own making and say
/// nothing of a link. It is about the share of one hop in a long chain that is full.
const LIGHT_LOAD: f64 = 0.12;

impl Link {
    /// Sends a train of large probes, or with a `train` of 0 a small one, and gives the number of
    /// the last. Their loss is no sign of failure: nothing depends on the link, or data tells.
    fn send_train(
        &mut self,
        now: Instant,
        train: usize,
        asks: bool,
        shared: &mut Shared,
        io: &mut impl Io,
    ) -> u32 {
        let mut probes = [[0; LARGE_PROBE]; LONGEST_TRAIN];
        let (count, length) = if train == 0 {
            (1, Probe::LEN)
        } else {
            (train, self.mtu.room(LARGE_PROBE))
        };
        self.sent.forget_old_probes();
        for (index, probe) in probes[..count].iter_mut().enumerate() {
            probe[..Probe::LEN].copy_from_slice(&self.next_probe(!asks || index + 1 < count));
            self.sent.push(now, None);
        }
        let probes = probes.each_ref().map(|probe| &probe[..length]);
        if io.send(self.hop.peer, 0, &probes[..count]).is_ok() {
            shared.counters.add(Count::Soundings, count);
        }
        self.estimate.count_datagrams(count);
        if asks {
            self.port.probed(now);
        }
        self.sent.next_sequence().wrapping_sub(1)
    }

    fn is_loaded(&self, now: Instant, rate: f64) -> bool {
        8.0 * self.traffic.rate(now) > LIGHT_LOAD * rate
    }

    /// Takes the news that so many frames have arrived.
    #[inline]
    pub(super) fn observe_arrivals(&mut self, frames: usize, shared: &mut Shared) {
        if self.estimate.count_fate(frames, false) {
            self.tell_airtime(shared);
        }
    }

    /// Takes the loss of a frame. Under a heavy load it is a collision of our own making.
    pub(super) fn observe_loss(&mut self, now: Instant, shared: &mut Shared) {
        let rate = self.estimate.measured_rate();
        let is_telling = self.is_dear() && !rate.is_some_and(|rate| self.is_loaded(now, rate));
        if self.estimate.count_fate(1, is_telling) {
            self.tell_airtime(shared);
        }
    }

    /// Takes a suspicion. A radio link that no sounding has reached would else return as cheap as
    /// it was. Off a radio, one that has yet to answer may only be long.
    pub(super) fn observe_failure(&mut self, shared: &mut Shared) {
        let may_be_long = self.round_trip.measured().is_none() && !self.is_on_radio;
        if !may_be_long && self.is_dear() && self.estimate.measured_rate().is_none() {
            self.estimate.take_silence();
            self.tell_airtime(shared);
        }
    }

    /// Data can drain a shaper's bucket, after which a cable spreads a train as a radio does. So
    /// a rate at which the link's own load is not light is no finding.
    fn unless_loaded(&self, now: Instant, finding: Finding) -> Finding {
        let is_loaded = |rate| self.is_loaded(now, rate);
        match finding {
            Finding::Airtime(airtime) if airtime.rate().is_some_and(is_loaded) => Finding::Noise,
            finding => finding,
        }
    }

    /// A delay is told again and again, as the control plane may have forgotten the link meanwhile.
    pub(super) fn tell_delay(&mut self, shared: &mut Shared) {
        let delay = LinkDelay::of(self.round_trip.least());
        if std::mem::replace(&mut self.told_delay, delay).max(delay) > LinkDelay::default() {
            shared.journal.tell(Event::LinkDelay(self.hop.peer, delay));
        }
    }

    fn tell_airtime(&self, shared: &mut Shared) {
        if let Some(airtime) = self.estimate.own() {
            shared
                .journal
                .tell(Event::LinkAirtime(self.hop.peer, airtime));
        }
    }
}

impl LinkLayer {
    /// The share of the time that the data of all links takes, in both directions.
    fn load(&self, now: Instant) -> f64 {
        let share =
            |link: &Link| Some(8.0 * link.traffic.rate(now) / link.estimate.measured_rate()?);
        self.table.iter().filter_map(share).sum()
    }

    /// Takes the queueing delay that data met on `link`. A fading link shows here before its next
    /// sounding would.
    #[inline]
    pub(super) fn observe_delay(
        &mut self,
        now: Instant,
        link: LinkId,
        delay: Duration,
        shared: &mut Shared,
    ) {
        let mut estimate = self.table[link].estimate;
        let has_changed = estimate.observe(delay, || LIGHT_LOAD / self.load(now).max(f64::EPSILON));
        self.table[link].estimate = estimate;
        if let Some(airtime) = estimate.airtime().filter(|_| has_changed) {
            shared
                .journal
                .tell(Event::LinkAirtime(self.table[link].hop.peer, airtime));
        }
    }

    /// Takes the bits a second that the radio's rate control expects to carry to a peer.
    pub fn rate_reported(&mut self, peer: Peer, rate: f64, shared: &mut Shared) {
        if let Some(link) = self.find(peer).filter(|_| shared.config.link_acks) {
            self.table[link].estimate.take_rate(rate);
            self.table[link].tell_airtime(shared);
        }
    }

    /// Has the links looked over in the next poll, if one may be due or the topology `is_news`.
    pub fn want_survey(&mut self, now: Instant, is_news: bool, shared: &mut Shared) {
        if shared.config.link_acks && (is_news || self.survey.is_outdated(now)) {
            self.survey.want();
            shared.timer.wake_at(now);
        }
    }

    /// Whether the next poll looks for neighbours in the topology.
    pub fn awaits_topology(&self) -> bool {
        self.survey.is_wanted()
    }

    /// Sends the probes that the current sounding wants, or ends it and begins the next.
    #[inline]
    pub fn sound(
        &mut self,
        now: Instant,
        topology: &impl Topology,
        shared: &mut Shared,
        io: &mut impl Io,
    ) {
        if now >= self.survey.deadline() {
            self.step_sounding(now, shared, io);
        }
        if self.survey.is_wanted() {
            self.begin_sounding(now, topology);
        }
    }

    fn step_sounding(&mut self, now: Instant, shared: &mut Shared, io: &mut impl Io) {
        let Some((peer, sounding)) = self.survey.current() else {
            return;
        };
        let Some(link) = self.table.find(peer).map(|link| self.table.wake(link)) else {
            return self.survey.end(now, true, 0.0);
        };
        match sounding.step(now, link.estimate.is_trained(), link.estimate.frame_time()) {
            Step::Wait => {}
            Step::Exercise => _ = link.send_train(now, 0, false, shared, io),
            Step::Send(train) => {
                let last = link.send_train(now, train, true, shared, io);
                sounding.sent(
                    last,
                    train,
                    now + link.round_trip.probe_timeout() + 2 * RETRY_TIME,
                );
            }
            Step::End(finding) => {
                let finding = link.unless_loaded(now, finding);
                link.estimate.take(now, finding, link.is_dear());
                link.tell_airtime(shared);
                link.tell_delay(shared);
                if matches!(finding, Finding::Airtime(_)) {
                    let interface = self.interfaces.datagram_room_on(peer.interface);
                    link.mtu.validate(now, interface);
                }
                let took_airtime = link.estimate.own() != Some(Airtime::NEGLIGIBLE);
                self.survey.end(now, took_airtime, self.random.f64());
            }
        }
    }

    /// Chooses the link that needs it most, if any does and may. That also gives an unused link the
    /// timers that it will need when a failure sends traffic there.
    fn begin_sounding(&mut self, now: Instant, topology: &impl Topology) {
        let own = topology.own_addresses().first();
        let hops = || topology.mpolsr_hops().filter(|_| !topology.on_demand());
        // Nodes beyond the neighbours share the channel too. From the seeded table: about as many.
        let others = (2 * hops().count()).min(topology.node_count().saturating_sub(1));
        let has_budget = self.survey.look(now, others as u32, self.random.f64());
        let mut neediest = None;
        let radios: Vec<_> = self
            .table
            .iter()
            .filter(|link| link.estimate.frame_time().is_some())
            .map(|link| link.hop.peer.interface)
            .collect();
        for hop in hops() {
            let Some(link) = self.open(now, hop).map(|link| &mut self.table[link]) else {
                continue;
            };
            // The topology has one figure for all links to a neighbour.
            let own = own.filter(|_| topology.hops_to(hop.node).nth(1).is_none());
            link.estimate
                .take_hint(own.and_then(|&own| topology.airtime(own, hop.node)));
            link.is_on_radio |= radios.contains(&hop.peer.interface);
            let is_in_use = !link.traffic.idle_for(now, SHORTEST_INTERVAL / 2);
            let staleness = link.estimate.staleness(now, is_in_use);
            let is_worth_it = has_budget && (is_in_use || !topology.is_marginal(hop.peer));
            let need = (is_in_use, staleness, self.random.f64());
            if staleness > 1.0
                && is_worth_it
                && link.is_up()
                && !link.port.is_closed()
                && neediest.is_none_or(|(_, most)| need > most)
            {
                neediest = Some((hop.peer, need));
            }
        }
        if let Some((peer, _)) =
            neediest.filter(|_| self.load(now) < LIGHT_LOAD && self.backoff.factor(now) == 1)
        {
            self.survey.begin(now, peer);
        }
    }
}
