//! What a link costs a packet that carries its path: its loss, its airtime and its delay.

use std::time::Duration;

use mpolsr_wire::{Airtime, LinkMetrics};
use rustc_hash::FxHashSet;

use super::UNIT_COST;
use super::graph::{Hop, Index, UNUSABLE};

/// Broadcasts go at the lowest rate, so their loss means that the higher ones fail altogether. The
/// powers of ETX for a measured link and another are from the seeded table.
const POWERS: (f64, f64) = (1.5, 3.0);
/// A link that has yet to prove itself weighs more than this share of those that take airtime.
/// From the seeded table.
const SHARE_QUICKER: f64 = 0.85;
/// The round trip that costs as much as a hop over a cable. A tunnel of 300 ms then weighs more
/// than two radio hops of 2.5 Mbit/s. As in Babel's RTT metric (RFC 9616) the first 10 ms are free,
/// but there is no cap: what overflows can still take a long link.
const DELAY_OF_A_HOP: Duration = Duration::from_millis(5);

/// Completes `hops` by what `says` that one node has found of its link to another.
pub(super) fn weigh(hops: &mut [Hop], says: impl Fn(Index, Index) -> LinkMetrics) {
    let mut delays = Vec::with_capacity(hops.len());
    for hop in hops.iter_mut() {
        let (near, far) = (says(hop.from, hop.to), says(hop.to, hop.from));
        hop.airtime = agree(near.airtime, far.airtime);
        hop.is_closed = near.is_closed || far.is_closed;
        hop.radios = [near.radios, far.radios];
        delays.push(near.delay.max(far.delay).round_trip());
    }
    let known = hops.iter().filter_map(|hop| hop.airtime);
    let mut known: Vec<_> = known.filter(|&it| it != Airtime::NEGLIGIBLE).collect();
    known.sort_unstable();
    let unproven = known.get((known.len() as f64 * SHARE_QUICKER) as usize);
    let answering = answering_by_radio(hops);
    for (hop, delay) in hops.iter_mut().zip(delays) {
        // A firewall would stop its ends' other links too, so only broadcasts cross this one.
        let is_too_weak =
            hop.is_closed && answering.contains(&hop.from) && answering.contains(&hop.to);
        let on_air = match hop.airtime {
            _ if hop.cost == UNUSABLE => continue,
            _ if is_too_weak => Some((Airtime::LONGEST, POWERS.0)),
            Some(Airtime::NEGLIGIBLE) => None,
            Some(airtime) => Some((airtime, POWERS.0)),
            None => unproven.map(|&airtime| (airtime, POWERS.1)),
        };
        let etx = f64::from(hop.cost) / f64::from(UNIT_COST);
        let units = on_air.map_or(etx, |(airtime, power)| etx.powf(power) * airtime.factor());
        hop.takes_airtime = on_air.is_some();
        hop.weight =
            (f64::from(UNIT_COST) * (units + delay.div_duration_f64(DELAY_OF_A_HOP))) as u32;
    }
}

/// The nodes that answer probes over a radio. They matter only if some link answers none.
fn answering_by_radio(hops: &[Hop]) -> FxHashSet<Index> {
    if !hops.iter().any(|hop| hop.is_closed) {
        return FxHashSet::default();
    }
    hops.iter()
        .filter(|hop| !hop.is_closed && hop.airtime > Some(Airtime::NEGLIGIBLE))
        .flat_map(|hop| [hop.from, hop.to])
        .collect()
}

/// The lesser of what a link's two ends say, as a radio that is out of practice seems slow. But
/// only the end that sends on a fading link notices, so the greater is not far off.
fn agree(near: Option<Airtime>, far: Option<Airtime>) -> Option<Airtime> {
    let both = [near, far].into_iter().flatten();
    let (less, more) = (both.clone().min()?, both.max()?);
    // A traffic shaper that is full passes for a radio, but only in one direction.
    let floor = less.frame_time().and(more.frame_time());
    Some(floor.map_or(less, |time| less.max(Airtime::of(time.mul_f64(0.6)))))
}

impl Hop {
    /// Its weight for a packet that came to its near end by the radios `arrival`. A hop that
    /// changes channel runs beside the one before, and counts half: that is WCETT for two equal
    /// hops, with its authors' β of 0.5 (Draves et al., MobiCom 2004).
    pub fn weight_after(&self, arrival: u8) -> u32 {
        let leaving = self.radios[0];
        match arrival != 0 && leaving != 0 && arrival & leaving == 0 {
            true => self.weight / 2,
            false => self.weight,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The weights of 0-1, 0-2 and 1-2 in a triangle of radios, of which some links are `closed`.
    fn triangle(closed: &[(Index, Index)]) -> [u32; 3] {
        let mut hops = [(0, 1), (0, 2), (1, 2)].map(|(from, to)| Hop {
            from,
            to,
            cost: UNIT_COST,
            ..Hop::default()
        });
        weigh(&mut hops, |from, to| {
            let is_closed = closed.contains(&(from.min(to), from.max(to)));
            LinkMetrics {
                airtime: (!is_closed).then(|| Airtime::of(Duration::from_millis(2))),
                is_closed,
                ..LinkMetrics::default()
            }
        });
        hops.map(|hop| hop.weight)
    }

    #[test]
    fn a_silent_link_between_radios_that_answer_others_is_a_last_resort() {
        let [direct, first, second] = triangle(&[(0, 1)]);
        assert!(direct > 10 * (first + second) && direct < UNUSABLE);
    }

    #[test]
    fn the_links_of_a_node_behind_a_firewall_weigh_as_unmeasured_ones() {
        let [closed, open, _] = triangle(&[(0, 1), (1, 2)]);
        assert_eq!(closed, open);
    }
}
