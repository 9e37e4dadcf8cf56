//! Multicast: a packet goes down a tree that its source has chosen, as a unicast to each child.
//!
//! Those unicasts enter the sender like any other. So they are acknowledged, encrypted, repaired and
//! freed of duplicates, and they cross nodes that know nothing of multicast.

mod arrivals;
mod chatter;
mod trees;

use std::net::IpAddr;

use mpolsr_wire::ip::{self, Summary};
use mpolsr_wire::lsrr::MAX_OPTION_LEN;
use mpolsr_wire::multicast::{self, BARE_COPY_DSCP, Branch, Scope, Tunnel};
use mpolsr_wire::{Instant, Peer};

use crate::config::Encap;
use crate::context::Context;
use crate::counters::{Count, Reason};
use crate::forward::Forwarder;
use crate::source::Sender;
use crate::world::{Io, Topology};
pub use arrivals::Arrivals;
use chatter::Allowance;
use trees::Trees;

#[derive(Debug, Default)]
pub struct Multicast {
    trees: Trees,
    /// For the link-local packets of this host, and for those of all others.
    own_chatter: Allowance,
    others_chatter: Allowance,
    /// The memory for the tree of a packet that has come.
    parsed: Vec<Branch>,
    branches: Branches,
}

/// Makes the unicasts.
#[derive(Debug, Default)]
struct Branches {
    /// The identification of the packet that was last fragmented.
    last_id: u16,
    scratch: Vec<u8>,
    outer: Vec<u8>,
}

impl Multicast {
    /// Takes a packet that the host has sent to a group.
    pub fn originate(
        &mut self,
        now: Instant,
        packet: &[u8],
        summary: &Summary,
        sender: &mut Sender,
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) -> Result<(), Reason> {
        let scope = multicast::scope_of(packet).filter(|&scope| cx.shared.config.carries(scope));
        let scope = scope.ok_or(Reason::NotUnicast)?;
        self.branches.send_bare(packet, summary, cx, io);
        let (config, group) = (&cx.shared.config, summary.destination);
        let patience = config.buffering_time * u32::from(config.buffers());
        let tree = self.trees.of_group(now, group, patience, &cx.routing);
        if tree.is_empty() {
            return Err(Reason::NoMembers);
        }
        // Each node of a tree may send as much, and all that may cross one link.
        let (share, rate) = (packet.len() * tree.len(), cx.shared.config.link_local_rate);
        if scope == Scope::LinkLocal && !self.own_chatter.take(now, share, rate) {
            return Err(Reason::MulticastRate);
        }
        cx.shared.counters.count(Count::MulticastSent);
        let all = Tunnel {
            tree,
            repairs: 0,
            packet,
        };
        self.branches.send(now, all, sender, cx, io);
        Ok(())
    }

    /// Takes a datagram of the tunnel.
    pub fn relay(
        &mut self,
        now: Instant,
        datagram: &[u8],
        sender: &mut Sender,
        forwarder: &mut Forwarder,
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) -> Result<(), Reason> {
        let own = cx.routing.own_address().ok_or(Reason::Misrouted)?;
        let mut tunnel =
            Tunnel::parse(datagram, own, &mut self.parsed).map_err(|_| Reason::BadFrame)?;
        let packet = tunnel.packet;
        // A repair may lead through the source, but the host is never given what claims to be its own.
        let only_passes = tunnel.repairs > 0 && !tunnel.tree[0].is_member;
        let is_credible =
            |it: IpAddr| it.is_ipv4() == own.is_ipv4() && (only_passes || !cx.routing.is_own(it));
        let scope = multicast::scope_of(packet);
        let scope = scope.filter(|_| Summary::parse(packet).is_ok_and(|it| is_credible(it.source)));
        let (scope, config) = (scope.ok_or(Reason::BadPacket)?, &cx.shared.config);
        // Sources that keep to their shares come to half of this, but for their bursts.
        let rate = 2 * config.link_local_rate;
        if scope == Scope::LinkLocal && !self.others_chatter.take(now, packet.len(), rate) {
            return Err(Reason::MulticastRate);
        }
        if tunnel.tree[0].is_member && config.carries(scope) {
            cx.shared.counters.count(Count::MulticastDelivered);
            let (mtu, id) = (cx.links.interfaces().link_mtu(), self.branches.next_id());
            multicast::fragment(packet, mtu, id, |part| io.deliver(part));
        }
        tunnel.tree = &tunnel.tree[1..];
        if tunnel.tree.is_empty() {
            return Ok(());
        }
        cx.shared.counters.count(Count::MulticastRelayed);
        let is_cut_off = |it: &&Branch| it.depth == 1 && cx.hop_to(it.node).is_none();
        let cut_off = tunnel.tree.iter().find(is_cut_off);
        if let Some(child) = cut_off.filter(|_| tunnel.repairs < Tunnel::MAX_REPAIRS) {
            // A repair may cross other branches. Only the source can make a tree of it again.
            let is_neighbor = cx.topology().hops_to(child.node).next().is_some();
            if self.trees.repair(tunnel.tree, &mut cx.routing) && is_neighbor {
                forwarder.inform_source_of(now, packet, child.node, cx);
            }
            if let Some(tree) = self.trees.in_place_of(tunnel.tree) {
                (tunnel.tree, tunnel.repairs) = (tree, tunnel.repairs + 1);
            }
        }
        self.branches.send(now, tunnel, sender, cx, io);
        Ok(())
    }
}

impl Branches {
    fn next_id(&mut self) -> u16 {
        self.last_id = self.last_id.wrapping_add(1);
        self.last_id
    }

    /// Sends a packet to each child of this node. The tree of `all` has the nodes below this one.
    fn send(
        &mut self,
        now: Instant,
        all: Tunnel,
        sender: &mut Sender,
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) {
        let Some(own) = cx.routing.own_address() else {
            return;
        };
        for tree in all.tree.chunk_by(|_, next| next.depth > 1) {
            let branch = Tunnel { tree, ..all };
            let (mtu, id) = (room_to(&branch, cx), self.next_id());
            let fits = multicast::fragment(all.packet, mtu, id, |packet| {
                if (Tunnel { packet, ..branch }).emit(own, &mut self.scratch, &mut self.outer)
                    && let Ok(summary) = Summary::parse(&self.outer)
                {
                    let mut frame = cx.shared.pool.frame(now, &self.outer, &[]);
                    frame.is_of_tree = true;
                    sender.admit(now, frame, &summary, cx, io);
                }
            });
            if !fits {
                cx.shared.counters.dropped(Reason::TooBig);
            }
        }
    }

    /// Puts a packet on the links where the tunnel may not reach everyone, as the kernel would have.
    fn send_bare(
        &mut self,
        packet: &[u8],
        summary: &Summary,
        cx: &mut Context<impl Topology>,
        io: &mut impl Io,
    ) {
        let interfaces = cx.links.interfaces();
        let all = interfaces.all().iter().filter(|_| !interfaces.is_sealed());
        let chosen = all.clone().find(|it| it.address.addr() == summary.source);
        for interface in all.filter(|it| chosen.is_none_or(|chosen| chosen.id == it.id)) {
            if !cx.routing.topology().all_take_multicast(interface.id) {
                packet.clone_into(&mut self.outer);
                ip::set_dscp(&mut self.outer, BARE_COPY_DSCP);
                let to = Peer {
                    interface: interface.id,
                    address: summary.destination,
                };
                match io.send_ip(to, &self.outer) {
                    Ok(()) => cx.shared.counters.count(Count::MulticastBare),
                    Err(_) => cx.shared.counters.dropped(Reason::SendFailed),
                }
            }
        }
    }
}

/// The largest packet that goes over a branch. A link carries a frame of any size, in pieces, but a
/// longer way may be one of plain IP.
fn room_to(branch: &Tunnel, cx: &Context<impl Topology>) -> usize {
    let child: IpAddr = branch.tree[0].node;
    let has_header = matches!(cx.shared.config.encap, Encap::Auto | Encap::Header);
    let largest =
        match cx.routing.header_only(&cx.links) || has_header && cx.hop_to(child).is_some() {
            true => i16::MAX as usize,
            false => cx.links.interfaces().host_mtu() - MAX_OPTION_LEN,
        };
    largest.saturating_sub(branch.overhead())
}
