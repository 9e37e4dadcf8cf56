//! What the dataplane has found of the links, and what follows for each neighbour.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::{Airtime, LinkDelay, LinkMetrics, Peer};

use super::{Change, Link, Neighborhood};
use crate::olsr::local::Context;
use crate::stats::Trouble;

impl Neighborhood {
    /// Takes a link's airtime, if it is news.
    pub fn link_measured(&mut self, peer: Peer, airtime: Airtime) {
        if let Some(link) = self.links.get_mut(&peer)
            && link.airtime.is_none_or(|known| known.differs_from(airtime))
        {
            let before = link.airtime.replace(airtime);
            let is_major = airtime == Airtime::NEGLIGIBLE
                || before.is_some_and(|before| airtime.factor() > 1.5 * before.factor());
            self.mprs_stale = true;
            self.metrics_changed(is_major);
        }
    }

    /// Takes a link's delay, if it is news.
    pub fn link_timed(&mut self, peer: Peer, delay: LinkDelay) {
        let link = self.links.get_mut(&peer);
        if let Some(link) = link.filter(|link| link.delay.differs_from(delay)) {
            let has_grown = std::mem::replace(&mut link.delay, delay) < delay;
            self.metrics_changed(has_grown);
        }
    }

    /// Notes whether the neighbour's data port is closed on this link.
    pub fn set_closed(&mut self, cx: &mut Context, peer: Peer, is_closed: bool) {
        let Some(link) = self.links.get_mut(&peer) else {
            return;
        };
        if is_closed {
            let detail = "does not answer on UDP port 6698, and is crossed as a plain OLSR node: \
                open that port in its firewall and in this host's, unless the link is only too weak";
            cx.stats
                .problem(cx.now, link.node, Trouble::DataPort, detail);
        }
        if std::mem::replace(&mut link.is_closed, is_closed) != is_closed {
            if !is_closed {
                cx.stats.solved(link.node, Trouble::DataPort);
            }
            self.metrics_changed(true);
        }
    }

    fn metrics_changed(&mut self, is_major: bool) {
        self.generation += 1;
        self.changes.push(Change::LinkMetrics { is_major });
    }

    /// Those of all usable links to `node` together.
    pub fn metrics_to(&self, node: IpAddr) -> LinkMetrics {
        let usable = self.links().filter(|(_, link)| link.node == node);
        let usable = usable.filter(|(_, link)| link.status.cost().is_some());
        let (closed, open): (Vec<_>, Vec<_>) = usable.partition(|(_, link)| link.is_closed);
        let delay = open.iter().map(|(_, link)| link.delay).min();
        // A long tunnel does not make the radio beside it quick.
        let quick = || open.iter().filter(|(_, link)| Some(link.delay) == delay);
        let airtime = together(quick().filter_map(|(_, link)| link.airtime));
        let radios = quick().filter_map(|&(peer, link)| radio_bit(peer, link));
        let radios = radios.fold(0, |all, bit| all | bit);
        let mut others = self
            .links()
            .filter_map(|(peer, link)| radio_bit(peer, link));
        let has_choice = radios != 0 && others.any(|bit| bit & radios == 0);
        LinkMetrics {
            airtime,
            delay: delay.unwrap_or_default(),
            is_closed: open.is_empty() && !closed.is_empty(),
            radios: match airtime {
                Some(airtime) if airtime != Airtime::NEGLIGIBLE && has_choice => radios,
                _ => 0,
            },
        }
    }
}

/// Two radios of one node are taken to be on two channels.
fn radio_bit(peer: Peer, link: &Link) -> Option<u8> {
    link.airtime?.frame_time()?;
    Some(1 << (peer.interface.0 % 8))
}

/// The airtime of links side by side, whose rates add up.
fn together(airtimes: impl Iterator<Item = Airtime>) -> Option<Airtime> {
    airtimes.reduce(
        |one, other| match one.frame_time().zip(other.frame_time()) {
            Some((one, other)) => {
                let rate = one.as_secs_f64().recip() + other.as_secs_f64().recip();
                Airtime::of(Duration::from_secs_f64(rate.recip()))
            }
            None => Airtime::NEGLIGIBLE,
        },
    )
}
