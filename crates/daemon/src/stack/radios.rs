//! What the drivers of mesh interfaces say about their stations.

use std::collections::BTreeMap;
use std::time::Duration;

use mpolsr_linux::wifi::{Radios, StationEvent};
use mpolsr_linux::{Family, Netlink};
use mpolsr_wire::{Instant, Peer};

use super::Stack;

/// Minstrel averages over about as long.
const RATE_PERIOD: Duration = Duration::from_secs(1);
/// Rate control tries another rate for one frame in ten, so fewer have taught it nothing.
const FRESH_PACKETS: u32 = 10;

/// The mesh interfaces that are radios.
#[derive(Default)]
pub(super) struct RadioWatch {
    nl80211: Option<Radios>,
    /// By interface index: the packets that each station had been sent when its rate was last taken.
    stations: BTreeMap<u32, BTreeMap<[u8; 6], u32>>,
    due: Instant,
}

impl RadioWatch {
    /// Says whether the link is a radio, and if so watches it.
    pub fn adopt(&mut self, link: u32) -> bool {
        let is_radio = matches!(mpolsr_linux::wifi::mode(link), Ok(Some(_)));
        if is_radio {
            self.nl80211 = self.nl80211.take().or_else(|| Radios::open().ok()?);
            self.stations.insert(link, BTreeMap::new());
        }
        is_radio
    }

    pub fn release(&mut self, link: u32) {
        self.stations.remove(&link);
    }

    pub fn deadline(&self) -> Option<Instant> {
        (!self.stations.is_empty()).then_some(self.due)
    }

    /// The throughput to each station of `link` that has been sent enough since the last call.
    fn fresh_rates(&mut self, link: u32) -> Option<BTreeMap<[u8; 6], f64>> {
        let known = self.stations.get_mut(&link)?;
        let (before, mut fresh) = (std::mem::take(known), BTreeMap::new());
        for station in self.nl80211.as_mut()?.rates(link).ok()? {
            let mut packets = before.get(&station.mac).copied().unwrap_or(0);
            if station.packets.wrapping_sub(packets) >= FRESH_PACKETS {
                packets = station.packets;
                fresh.insert(station.mac, station.throughput);
            }
            known.insert(station.mac, packets);
        }
        (!fresh.is_empty()).then_some(fresh)
    }
}

impl Stack {
    /// Acts on what a Wi-Fi driver says about a station.
    pub fn station(&mut self, event: StationEvent, netlink: &mut Netlink) {
        if !self.attachments.iter().any(|link| link.index == event.link) {
            return;
        }
        if event.joined {
            return self.control.greet(self.clock.now());
        }
        // Without an address, missing acknowledgements and HELLOs will tell in time.
        for (_, peer) in self
            .peers(event.link, netlink)
            .filter(|&(mac, _)| mac == event.mac)
        {
            self.data.tell(move |worker| worker.link_failed(peer));
        }
    }

    /// Tells the data thread the stations' rates, when that is due.
    pub fn read_rates(&mut self, netlink: &mut Netlink) {
        let now = self.clock.now();
        if self.radios.deadline().is_none_or(|due| now < due) {
            return;
        }
        self.radios.due = now + RATE_PERIOD;
        for link in Vec::from_iter(self.radios.stations.keys().copied()) {
            let Some(fresh) = self.radios.fresh_rates(link) else {
                continue;
            };
            let peers = self.peers(link, netlink);
            let rates: Vec<_> = peers
                .filter_map(|(mac, peer)| Some((peer, *fresh.get(&mac)?)))
                .collect();
            self.data.tell(move |worker| {
                for (peer, rate) in rates {
                    worker.node.rate_reported(peer, rate);
                }
            });
        }
    }

    /// The neighbours of this family on a mesh interface, with their hardware addresses.
    fn peers(
        &mut self,
        link: u32,
        netlink: &mut Netlink,
    ) -> impl Iterator<Item = ([u8; 6], Peer)> + use<> {
        let attachment = self.attachments.iter().find(|known| known.index == link);
        let name = attachment.map(|known| known.name.clone());
        let (interface, family) = (name.map(|name| self.id_of(&name)), self.family);
        let neighbors = netlink.neighbors(link).unwrap_or_default().into_iter();
        neighbors
            .filter(move |&(_, address)| Family::of(address) == family)
            .filter_map(move |(mac, address)| {
                Some((
                    mac,
                    Peer {
                        interface: interface?,
                        address,
                    },
                ))
            })
    }
}
