//! The flows that enter the mesh here: their numbering, and the node that each one goes to.

use std::hash::{Hash, Hasher};
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;
use mpolsr_wire::ip::Summary;
use rustc_hash::FxHashMap;

use crate::counters::Counters;
use crate::endpoint::{IDLE_TIME, MAX_ENDPOINTS};
use crate::world::Topology;

/// A flow through a gateway is kept as long as a NAT should keep its mapping (RFC 4787, REQ-5),
/// which another gateway would break.
const GATEWAY_IDLE_TIME: Duration = Duration::from_secs(300);
/// A flow that paused for this long is sparse. A choice: a call with a packet in 20 ms is, and a
/// stream of full packets above 1.2 Mbit/s is not.
const SPARSE_PAUSE: Duration = Duration::from_millis(10);
/// A reserved protocol number, which marks the flow that all newcomers to a node share.
const SHARED: u8 = 255;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Key {
    source: IpAddr,
    destination: IpAddr,
    ports: u32,
    protocol: u8,
}

impl Hash for Key {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let fold = |address| match address {
            IpAddr::V4(address) => u64::from(address.to_bits()),
            IpAddr::V6(address) => address.to_bits() as u64 ^ (address.to_bits() >> 64) as u64,
        };
        state.write_u64(fold(self.source));
        state.write_u64(fold(self.destination));
        state.write_u64(u64::from(self.ports) << 8 | u64::from(self.protocol));
    }
}

#[derive(Debug)]
struct Flow {
    id: u32,
    /// The node that its packets go to: the address itself while nobody owns that.
    node: IpAddr,
    address: IpAddr,
    next_number: u32,
    used_at: Instant,
    /// The topology in which `node` was last checked.
    generation: u64,
}

/// What tells a packet from all others of its source.
#[derive(Clone, Copy, Debug)]
pub struct Numbering {
    pub flow: u32,
    pub number: u32,
}

#[derive(Debug, Default)]
pub struct Flows {
    slots: Vec<Flow>,
    index: FxHashMap<Key, u32>,
    free: Vec<u32>,
    /// Counts on from a random start, so a restarted node does not repeat its old flows.
    last_id: u32,
    /// The datagram whose first fragment came last: its others have no ports, and follow it.
    fragmented: Option<(u32, Key)>,
}

impl Flows {
    pub fn starting_at(first_id: u32) -> Self {
        Self {
            last_id: first_id,
            ..Self::default()
        }
    }

    /// The slot of a packet's flow and whether that is sparse, or `None` if even the shared flows
    /// are used up.
    #[inline]
    pub fn classify(
        &mut self,
        now: Instant,
        packet: &Summary,
        limit: usize,
        topology: &impl Topology,
        counters: &mut Counters,
    ) -> Option<(u32, bool)> {
        let key = self.key(packet);
        let slot = match self.index.get(&key) {
            Some(&slot) => slot,
            None if self.index.len() < limit => self.open(now, key),
            None => {
                counters.flow_overflowed();
                let node = topology.owner(key.destination).unwrap_or(key.destination);
                let key = Key {
                    source: node,
                    destination: node,
                    ports: 0,
                    protocol: SHARED,
                };
                let known = self.index.get(&key).copied();
                known.or_else(|| {
                    // Beyond the limit there is room for one shared flow to each destination.
                    (self.index.len() < limit + MAX_ENDPOINTS).then(|| self.open(now, key))
                })?
            }
        };
        let flow = &mut self.slots[slot as usize];
        let pause = now - std::mem::replace(&mut flow.used_at, now);
        let is_sparse = pause >= SPARSE_PAUSE || flow.next_number == 0;
        if pause > IDLE_TIME {
            self.renumber(slot);
        }
        Some((slot, is_sparse))
    }

    /// The identifier of the flow in `slot`.
    #[inline]
    pub fn id(&self, slot: u32) -> u32 {
        self.slots[slot as usize].id
    }

    /// Numbers the next packet of the flow in `slot`.
    #[inline]
    pub fn next_number(&mut self, slot: u32) -> Numbering {
        let flow = &mut self.slots[slot as usize];
        let number = flow.next_number;
        flow.next_number = number.wrapping_add(1);
        Numbering {
            flow: flow.id,
            number,
        }
    }

    #[inline]
    fn key(&mut self, packet: &Summary) -> Key {
        let Summary {
            source,
            destination,
            ports,
            protocol,
            ..
        } = *packet;
        let key = Key {
            source,
            destination,
            ports,
            protocol,
        };
        match (packet.fragment, self.fragmented) {
            (Some(fragment), _) if fragment.first => self.fragmented = Some((fragment.id, key)),
            (Some(fragment), Some((id, first)))
                if id == fragment.id && key == (Key { ports, ..first }) =>
            {
                return first;
            }
            _ => {}
        }
        key
    }

    fn open(&mut self, now: Instant, key: Key) -> u32 {
        let address = key.destination;
        let flow = Flow {
            id: 0,
            node: address,
            address,
            next_number: 0,
            used_at: now,
            generation: 0,
        };
        let slot = self.free.pop().unwrap_or(self.slots.len() as u32);
        match self.slots.get_mut(slot as usize) {
            Some(old) => *old = flow,
            None => self.slots.push(flow),
        }
        self.index.insert(key, slot);
        self.renumber(slot);
        slot
    }

    fn renumber(&mut self, slot: u32) {
        self.last_id = self.last_id.wrapping_add(1);
        let flow = &mut self.slots[slot as usize];
        (flow.id, flow.next_number) = (self.last_id, 0);
    }

    /// The node that a flow goes to. It stays with its gateway while that one serves it and
    /// `can_name` says that packets can name it, and with a node that was lost while `is_awaited`
    /// says that the node may come back.
    #[inline]
    pub fn resolve(
        &mut self,
        slot: u32,
        generation: u64,
        topology: &impl Topology,
        can_name: impl Fn(IpAddr) -> bool,
        is_awaited: impl Fn(IpAddr) -> bool,
    ) -> IpAddr {
        let flow = &mut self.slots[slot as usize];
        if flow.generation == generation {
            return flow.node;
        }
        let owner = topology.owner(flow.address).unwrap_or(flow.node);
        if owner != flow.node
            && flow.node == flow.address
            && !topology.is_node(flow.address)
            && is_awaited(flow.node)
        {
            return flow.node;
        }
        if owner != flow.node && can_name(flow.node) && topology.serves(flow.node, flow.address) {
            // The carrier can change without the topology, so each packet asks again.
            return flow.node;
        }
        flow.generation = generation;
        if std::mem::replace(&mut flow.node, owner) != owner {
            self.renumber(slot);
        }
        owner
    }

    /// Forgets idle flows, whose packets have left within `longest_wait`. Says whether any remain.
    pub fn sweep(&mut self, now: Instant, limit: usize, longest_wait: Duration) -> bool {
        let crowded = self.index.len() > limit / 2;
        self.index.retain(|_, &mut slot| {
            let flow = &self.slots[slot as usize];
            let pinned = flow.node != flow.address && !crowded;
            let idle_time = if pinned { GATEWAY_IDLE_TIME } else { IDLE_TIME };
            let keep = now - flow.used_at <= idle_time.max(2 * longest_wait);
            self.free.extend((!keep).then_some(slot));
            keep
        });
        !self.index.is_empty()
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }
}
