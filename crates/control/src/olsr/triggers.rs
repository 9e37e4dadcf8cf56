//! What a change in one part sets off in the others, RFC 3626 section 8.5.

use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::olsr::{Message, Mirror, Unicast, kind};

use super::Olsr;
use super::local::Context;
use super::neighborhood::{Change, Neighborhood};
use super::pacing::Urgency;
use super::topology::{Outcome, Topology};
use crate::stats::Count;
use crate::{Handshake, LinkState};

impl Olsr {
    /// Gives the neighbourhood an input, and passes on the changes that follow from it.
    pub(super) fn sense<T>(
        &mut self,
        now: Instant,
        input: impl FnOnce(&mut Context, &mut Neighborhood, &Topology) -> T,
    ) -> T {
        let cx = &mut self.local.at(now, &self.pacing);
        let result = input(cx, &mut self.neighborhood, &self.topology);
        let changes = self.neighborhood.take_changes();
        if !changes.is_empty() {
            self.pacing
                .budget
                .set_channel(now, self.neighborhood.channel());
        }
        for change in changes {
            self.pass_on(now, change);
        }
        result
    }

    /// Gives the topology a message of an admitted originator.
    pub(super) fn learn(
        &mut self,
        now: Instant,
        message: &Message,
        age: Option<Duration>,
    ) -> Outcome {
        let cx = &mut self.local.at(now, &self.pacing);
        let outcome = self.topology.learn(cx, message, age);
        // The two-hop set has interface addresses, and MPR selection counts nodes.
        if outcome.changed && message.header.kind == kind::MID {
            self.neighborhood.outdate_mprs();
        }
        outcome
    }

    /// Has the mesh told soon that something about this node changed.
    pub(super) fn self_changed(&mut self, now: Instant) {
        let (pacing, config) = (&mut self.pacing, &self.local.config);
        self.neighborhood.outdate_mprs();
        pacing.outdate_hello();
        pacing.links_changed(now);
        if config.triggered_updates {
            pacing.hurry_hello(now);
        }
        self.presence_changed(now);
    }

    /// The same for what no HELLO tells.
    pub(super) fn presence_changed(&mut self, now: Instant) {
        self.own_changes += 1;
        self.advertiser.alter();
        self.pacing
            .trigger_tc(now, Urgency::Reachability, &self.local.config);
    }

    fn pass_on(&mut self, now: Instant, change: Change) {
        let cx = &mut self.local.at(now, &self.pacing);
        let (pacing, config) = (&mut self.pacing, cx.config);
        match change {
            Change::LinkState(state) => {
                pacing.links_changed(now);
                pacing.outdate_hello();
                pacing.trigger_hello(now, config);
                if config.handshake == Handshake::Broadcast && state != LinkState::Lost {
                    pacing.hurry_hello(now);
                }
            }
            Change::LinkCost => pacing.unslow_tc(now, config),
            Change::LinkMetrics { is_major: true } => {
                pacing.trigger_tc(now, Urgency::Detour, config)
            }
            Change::LinkMetrics { .. } => pacing.unslow_tc(now, config),
            Change::LinkUsable {
                short_cut: true, ..
            } => pacing.trigger_tc(now, Urgency::Upkeep, config),
            Change::LinkUsable { mpolsr_up, .. } => {
                pacing.trigger_tc(now, Urgency::Reachability, config);
                if let Some(peer) = mpolsr_up.filter(|&it| self.neighborhood.passes_topology(it)) {
                    self.transfers.want(cx, peer);
                }
            }
            Change::LinkRemoved(peer) => self.transfers.forget(peer),
            Change::TwoHopSet => pacing.trigger_hello(now, config),
            Change::NeighborRestarted => {
                pacing.links_changed(now);
                pacing.outdate_hello();
            }
            Change::Unlisted => {
                pacing.outdate_hello();
                pacing.check_hello(now, config);
            }
            Change::HelloWanted => pacing.hurry_hello(now),
            Change::Greet(call) | Change::AskForCopies(call) => {
                let Some(main) = cx.identity.main else { return };
                let interval = pacing.hello_interval(now, config, call.all_run_mpolsr);
                let interval = interval.max(pacing.time_to_hello(now));
                let greeting = self.advertiser.greeting(config, main, call, interval);
                let payload = match change {
                    Change::Greet(_) => Unicast::Greeting(greeting).encode(),
                    _ => Mirror::Request(greeting).encode(),
                };
                self.outbox.unicast(cx, call.to, payload, Count::Greetings);
            }
        }
    }
}
