//! Sends what is due.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::olsr::{LinkType, Mirror, NeighborType};

use super::Olsr;
use super::advertiser::{HelloContent, Round};
use super::outbox::Batch;
use crate::stats::Count;
use crate::{Dialect, Outgoing};

/// What the HELLOs of one moment are for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Occasion {
    Routine,
    /// They call every link lost.
    Farewell,
}

impl Olsr {
    pub(super) fn send_unicasts(&mut self, now: Instant, main: IpAddr, out: &mut Vec<Outgoing>) {
        let cx = &mut self.local.at(now, &self.pacing);
        let (topology, outbox) = (&self.topology, &mut self.outbox);
        self.transfers.fetch(cx, topology, outbox);
        self.transfers.deliver(cx, main, topology, outbox);
        let unicasts = outbox.take_unicasts();
        for unicast in &unicasts {
            self.pacing.budget.spend(now, unicast.payload().len());
        }
        out.extend(unicasts);
    }

    /// Whatever waits to be forwarded goes along with a HELLO or a round.
    pub(super) fn send_broadcasts(&mut self, now: Instant, main: IpAddr, out: &mut Vec<Outgoing>) {
        let cx = &self.local.at(now, &self.pacing);
        let tc_due = self.pacing.is_tc_due(now);
        let hello_due = self.pacing.take_hello_check(now, cx.config)
            && (self.neighborhood.select_mprs(cx, &self.topology)
                || self.pacing.is_hello_needed(now));
        if tc_due {
            self.originate_round(now, main);
        }
        if hello_due {
            let all_run_mpolsr = self.neighborhood.all_run_mpolsr();
            let interval = self
                .pacing
                .hello_interval(now, &self.local.config, all_run_mpolsr);
            let (first, floods) = (out.len(), self.outbox.flood_bytes());
            self.send_hellos(now, main, interval, Occasion::Routine, out);
            let bytes = out.get(first).map_or(0, |hello| hello.payload().len());
            self.pacing
                .hello_sent(now, interval, bytes.saturating_sub(floods));
        } else if tc_due || self.outbox.are_floods_due(now) {
            self.send_floods(out);
        }
    }

    /// Copies the broadcasts from `first` on for the neighbours that do not hear them.
    pub(super) fn mirror(&mut self, now: Instant, first: usize, out: &mut Vec<Outgoing>) {
        let mut copies = Vec::new();
        for outgoing in &out[first..] {
            if let Outgoing::Broadcast {
                interface, payload, ..
            } = outgoing
            {
                for to in self.neighborhood.mirrored(now, *interface) {
                    let payload = Mirror::Copy(payload).encode();
                    copies.push(Outgoing::Unicast { to, payload });
                    self.local.stats.count(Count::Copies);
                }
            }
        }
        out.extend(copies);
    }

    /// An empty TC, and only then the HELLOs after which no neighbour would take it.
    pub(super) fn send_farewell(&mut self, now: Instant, main: IpAddr, out: &mut Vec<Outgoing>) {
        let cx = &mut self.local.at(now, &self.pacing);
        let round = self.advertiser.last_round(cx, main);
        self.originate(now, &round);
        self.send_floods(out);
        let interval = self.local.config.hello_interval;
        self.send_hellos(now, main, interval, Occasion::Farewell, out);
    }

    fn originate_round(&mut self, now: Instant, main: IpAddr) {
        let may_slow = self.may_slow_tcs();
        let cx = &mut self.local.at(now, &self.pacing);
        if self.pacing.is_next_tc_fast() {
            cx.stats.count(Count::FastTcs);
        }
        let is_early = self.pacing.is_tc_early();
        let longest_gap = self.pacing.tc_sent(now, cx.config, may_slow);
        if self.neighborhood.is_isolated() {
            self.pacing.tc_unheard();
        }
        let round = self
            .advertiser
            .round(cx, main, &self.neighborhood, longest_gap);
        let before = self.outbox.flood_bytes();
        self.originate(now, &round);
        if is_early {
            let bytes = self.outbox.flood_bytes() - before;
            self.pacing
                .budget
                .spend_on_flood(now, bytes, self.topology.len());
        }
    }

    /// Only nodes that fetch what they miss can do without frequent TCs. Under RFC 3626 a plain
    /// OLSR node may send none of its own, and so go unnoticed.
    fn may_slow_tcs(&self) -> bool {
        let config = &self.local.config;
        config.slow_down
            && config.transfers()
            && config.dialect == Dialect::Etx
            && self.neighborhood.all_run_mpolsr()
            && self.topology.all_fetch()
    }

    fn originate(&mut self, now: Instant, round: &Round) {
        for message in round.messages() {
            self.outbox.originate(message);
            self.topology.admit_self(now, message.header.originator);
            self.learn(now, &message, None);
        }
    }

    fn send_floods(&mut self, out: &mut Vec<Outgoing>) {
        for interface in &self.local.identity.interfaces {
            self.outbox.broadcast(interface, Batch::default(), out);
        }
        self.outbox.clear_floods();
    }

    /// On each interface its HELLO, and then the floods.
    fn send_hellos(
        &mut self,
        now: Instant,
        main: IpAddr,
        interval: Duration,
        occasion: Occasion,
        out: &mut Vec<Outgoing>,
    ) {
        let cx = &mut self.local.at(now, &self.pacing);
        let digest = cx.config.transfers().then_some(self.topology.digest());
        let news = self.transfers.take_news();
        for interface in &cx.identity.interfaces {
            let mut entries = self.neighborhood.hello_entries(now, cx.config, interface);
            if occasion == Occasion::Farewell {
                for entry in &mut entries {
                    (entry.link, entry.neighbor) = (LinkType::Lost, NeighborType::None);
                }
            }
            let content = HelloContent {
                interval,
                entries,
                digest,
                news,
            };
            let hello = self.advertiser.hello(cx, main, interface, content);
            self.outbox.broadcast(interface, hello, out);
        }
        self.outbox.clear_floods();
    }
}
