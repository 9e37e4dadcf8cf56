//! The control plane's snapshot, as the dataplane asks for it.

use std::net::IpAddr;
use std::sync::Arc;

use mpolsr_control::{Link, Multipath, PathFinder, PathQuery, Snapshot};
use mpolsr_dataplane::{Hop, Path, Query, Topology};
use mpolsr_wire::multicast::Branch;
use mpolsr_wire::{Airtime, InterfaceId, Peer};

#[derive(Debug, Default)]
pub(crate) struct View {
    pub snapshot: Arc<Snapshot>,
    pub multipath: Multipath,
    /// Where an on-demand protocol looks for a neighbour that it has not heard.
    pub first_interface: InterfaceId,
    finder: PathFinder,
}

fn hop(link: &Link) -> Hop {
    Hop {
        peer: link.peer,
        node: link.node,
    }
}

impl Topology for View {
    #[inline]
    fn own_addresses(&self) -> &[IpAddr] {
        self.snapshot.own_addresses()
    }

    #[inline]
    fn accepts(&self, peer: Peer) -> Option<IpAddr> {
        self.snapshot.accepts(peer)
    }

    #[inline]
    fn hops_to(&self, node: IpAddr) -> impl Iterator<Item = Hop> {
        let links = self.snapshot.links();
        let links = &links[links.partition_point(|link| link.node < node)..];
        let unheard = self.on_demand() && links.first().is_none_or(|link| link.node != node);
        let guess = unheard.then_some(Hop {
            peer: Peer {
                interface: self.first_interface,
                address: node,
            },
            node,
        });
        links
            .iter()
            .take_while(move |link| link.node == node)
            .map(hop)
            .chain(guess)
    }

    fn mpolsr_hops(&self) -> impl Iterator<Item = Hop> {
        self.snapshot
            .links()
            .iter()
            .filter(|link| link.mpolsr)
            .map(hop)
    }

    fn next_hop(&self, node: IpAddr) -> Option<Hop> {
        self.snapshot.next_hop(node).map(hop)
    }

    fn plain_path(&self, node: IpAddr) -> Vec<IpAddr> {
        self.snapshot.plain_path(node)
    }

    fn is_barred(&self, node: IpAddr) -> bool {
        self.snapshot.is_barred(node)
    }

    fn owner(&self, address: IpAddr) -> Option<IpAddr> {
        self.snapshot.owner(address)
    }

    fn is_node(&self, address: IpAddr) -> bool {
        self.snapshot.is_node(address)
    }

    fn serves(&self, node: IpAddr, address: IpAddr) -> bool {
        self.snapshot.serves(node, address)
    }

    fn runs_mpolsr(&self, node: IpAddr) -> bool {
        self.snapshot.runs_mpolsr(node)
    }

    fn ansn(&self, node: IpAddr) -> Option<u16> {
        self.snapshot.ansn(node)
    }

    #[inline]
    fn on_demand(&self) -> bool {
        self.snapshot.on_demand()
    }

    fn gave_up_on(&self, node: IpAddr) -> bool {
        self.snapshot.gave_up_on(node)
    }

    fn airtime(&self, from: IpAddr, to: IpAddr) -> Option<Airtime> {
        self.snapshot.airtime(from, to)
    }

    fn node_count(&self) -> usize {
        self.snapshot.size()
    }

    fn is_marginal(&self, peer: Peer) -> bool {
        let mut links = self.snapshot.links().iter();
        links.any(|link| link.peer == peer && link.is_marginal())
    }

    fn weight(&self, nodes: &[IpAddr]) -> Option<u32> {
        self.snapshot.weight(nodes)
    }

    fn takes_airtime(&self, nodes: &[IpAddr]) -> bool {
        self.snapshot.takes_airtime(nodes)
    }

    fn is_closed(&self, nodes: &[IpAddr]) -> bool {
        self.snapshot.is_closed(nodes)
    }

    fn all_take_multicast(&self, interface: InterfaceId) -> bool {
        let links = self.snapshot.links().iter();
        let mut there = links.filter(|it| it.peer.interface == interface).peekable();
        there.peek().is_some() && there.all(|it| self.snapshot.takes_multicast(it.node))
    }

    fn members(&self, group: IpAddr) -> Vec<IpAddr> {
        self.snapshot.members(group).collect()
    }

    fn tree(&self, members: &[IpAddr], avoid_links: &[(IpAddr, IpAddr)]) -> Vec<Branch> {
        match members {
            [] => Vec::new(),
            _ => self.snapshot.tree(members, avoid_links),
        }
    }

    fn cutoff(&self) -> f64 {
        self.multipath.cutoff
    }

    fn paths(&mut self, query: &Query) -> Vec<Path> {
        self.find(query, PathFinder::find)
    }

    fn paths_with_overflow(&mut self, query: &Query) -> Vec<Path> {
        self.find(query, PathFinder::find_with_overflow)
    }
}

type Search = fn(&mut PathFinder, &Snapshot, &PathQuery) -> Vec<mpolsr_control::Path>;

impl View {
    fn find(&mut self, query: &Query, search: Search) -> Vec<Path> {
        let Query {
            to,
            single,
            avoid_nodes,
            avoid_links,
            mpolsr_only,
        } = *query;
        let paths = if single { 1 } else { self.multipath.paths };
        let multipath = Multipath {
            paths,
            ..self.multipath
        };
        let found = search(
            &mut self.finder,
            &self.snapshot,
            &PathQuery {
                to,
                multipath,
                avoid_nodes,
                avoid_links,
                mpolsr_only,
            },
        );
        found
            .into_iter()
            .map(|path| Path {
                nodes: path.nodes,
                cost: path.cost,
            })
            .collect()
    }
}
