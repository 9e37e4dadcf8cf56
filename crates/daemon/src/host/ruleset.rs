//! The nftables chains that the nodes need.

use ipnet::IpNet;
use mpolsr_linux::Family;
use mpolsr_linux::nftables::{Chain, End, Hook, Step, Way};
use mpolsr_node::settings::{Cleartext, Settings};
use mpolsr_wire::Port;
use mpolsr_wire::ip::{ICMP, ICMPV6, IGMP, TCP, UDP};
use mpolsr_wire::multicast::{self, BARE_COPY_DSCP};

use super::capture::{carries_multicast, spared_groups};
use super::numbers::{self, LOOPED_PRIORITY, MESH_GROUP, NO_MARK, RESENT_PRIORITY, TUN_GROUP};
use super::view::View;

/// Before defragmentation, the first thing that netfilter does.
const FIRST: i32 = -450;
/// Just after the mangle table, where wg-quick and others overwrite marks.
const AFTER_MANGLE: i32 = -149;
const FILTER: i32 = 0;
/// After every usual table.
const LAST: i32 = 1000;

const DHCP_PORTS: [u16; 4] = [67, 68, 546, 547];
/// Neighbour solicitation and advertisement, and MLD, without which a switch drops them.
const NEIGHBOR_DISCOVERY: [u8; 6] = [135, 136, 130, 131, 132, 143];
const ICMPV6_ERRORS_AND_ECHO: [u8; 6] = [1, 2, 3, 4, 128, 129];

/// Why the rules drop a packet, as `status` names it.
pub const TUN_LOOP: &str = "tun_loop";
pub const CLEARTEXT: &str = "cleartext";
pub const UNANNOUNCED: &str = "unannounced";

pub fn label(reason: &str, family: Family) -> String {
    format!("{reason} {family}")
}

/// The multicast of the `captured` families does not leave. `announced` has the networks that the nodes
/// announce now.
pub fn chains(
    settings: &Settings,
    view: &View,
    captured: &[Family],
    announced: &[IpNet],
) -> Vec<Chain> {
    let planner = Planner {
        settings,
        view,
        captured,
    };
    let mut forward = Chain::new("forward", Some(Hook::Forward(FILTER)));
    let mut departure = planner.departure();
    let mut chains = Vec::from(planner.multicast());
    chains.extend(planner.arrival());
    chains.extend(planner.own_packets());
    if settings.key_file.is_some() {
        chains.extend(planner.allow_list(&mut forward, &mut departure));
    }
    // A server that gets no ICMP would never learn of the TUN device's MTU.
    for side in planner.all_of_mesh(Way::In).chain([tun(Way::Out)]) {
        forward.rule([side, Step::ClampMss]);
    }
    // Connection tracking slows every packet, so a host that is only in the mesh is spared it.
    if !settings.forward_unannounced && view.other_links(&settings.interfaces).next().is_some() {
        chains.push(planner.border(&mut forward, announced));
    }
    chains.extend([forward, departure]);
    chains
}

fn tun(way: Way) -> Step {
    Step::Group(way, TUN_GROUP)
}

/// Drops, and counts for each family, what passes the `tests`.
fn refuse(chain: &mut Chain, tests: &[Step], reason: &str) {
    for family in Family::BOTH {
        let end = [
            Step::Family(family),
            Step::Count(label(reason, family)),
            Step::Drop,
        ];
        chain.rule(tests.iter().cloned().chain(end));
    }
}

struct Planner<'a> {
    settings: &'a Settings,
    view: &'a View,
    captured: &'a [Family],
}

impl Planner<'_> {
    fn our_ports(&self) -> [u16; 2] {
        [Port::Mesh, Port::Olsr].map(|port| self.settings.port(port))
    }

    /// Tests of which each mesh interface passes one. An interface keeps a group that it has.
    fn interfaces(&self, way: Way) -> impl Iterator<Item = Step> {
        let is_in_other_group = |name: &&String| {
            let group = self.view.link(name).map(|link| self.view.group(link.index));
            !matches!(group, None | Some(0 | MESH_GROUP))
        };
        let named = self.settings.interfaces.iter().filter(is_in_other_group);
        let named = named.map(move |name| Step::Interface(way, name.clone()));
        [Step::Group(way, MESH_GROUP)].into_iter().chain(named)
    }

    fn all_of_mesh(&self, way: Way) -> impl Iterator<Item = Step> {
        self.interfaces(way).chain([tun(way)])
    }

    fn clear_arrival_marks(&self, chain: &mut Chain) {
        for nth in 0..self.settings.interfaces.len().min(numbers::ARRIVAL_MARKS) {
            chain.rule([Step::Mark(numbers::arrival(nth).0), Step::SetMark(NO_MARK)]);
        }
    }

    /// A neighbour's route leads into the TUN device, which a firewall's reverse-path test takes
    /// for spoofing. For as long as it looks, a mark makes the way back lie on the mesh interface.
    fn arrival(&self) -> [Chain; 4] {
        let mut mark = Chain::new("mark_arrival", None);
        mark.rule([Step::SetMark(numbers::arrival(0).0)]);
        for (nth, name) in self.settings.interfaces.iter().enumerate().skip(1) {
            let interface = Step::Interface(Way::In, name.clone());
            mark.rule([interface, Step::SetMark(numbers::arrival(nth).0)]);
        }
        let mut first = Chain::new("arrival", Some(Hook::Prerouting(FIRST)));
        let mut again = Chain::new("arrival_again", Some(Hook::Prerouting(AFTER_MANGLE)));
        let mut last = Chain::new("arrived", Some(Hook::Prerouting(LAST)));
        self.clear_arrival_marks(&mut last);
        for interface in self.interfaces(Way::In) {
            first.rule([interface.clone(), Step::Jump("mark_arrival")]);
            again.rule([interface.clone(), Step::Jump("mark_arrival")]);
            for family in Family::BOTH {
                let is_bare = Step::Dscp(family, BARE_COPY_DSCP);
                last.rule([is_bare, interface.clone(), Step::Jump("bare_copy")]);
            }
            last.rule([interface, Step::HasOptions, Step::SetMark(numbers::OPTIONS)]);
        }
        [mark, first, again, last]
    }

    /// A neighbour's bare copy is dropped, since the tunnel brings the packet too. With a key, what
    /// will be captured may go, and its copy for this host's members may come.
    fn multicast(&self) -> [Chain; 2] {
        let mut bare = Chain::new("bare_copy", None);
        let mut captured = Chain::new("captured", None);
        bare.rule([Step::Priority(LOOPED_PRIORITY), Step::Return]);
        if self.captured.contains(&Family::V4) {
            captured.rule([Step::Family(Family::V4), Step::Protocol(IGMP), Step::Accept]);
        }
        for group in spared_groups(self.settings) {
            bare.rule([Step::Address(End::Destination, group), Step::Return]);
            captured.rule([Step::Address(End::Destination, group), Step::Return]);
        }
        for family in Family::BOTH {
            let is_multicast = Step::Address(End::Destination, multicast::ALL[family as usize]);
            if carries_multicast(self.settings) {
                bare.rule([is_multicast.clone(), Step::Drop]);
            }
            if self.captured.contains(&family) {
                captured.rule([
                    is_multicast,
                    Step::SetPriority(LOOPED_PRIORITY),
                    Step::Accept,
                ]);
            }
        }
        [bare, captured]
    }

    /// Our packets get their marks back, whatever other rules have done, and no other packet keeps
    /// one that CONNMARK has copied.
    fn own_packets(&self) -> [Chain; 2] {
        let is_resent = Step::Priority(RESENT_PRIORITY);
        // Tracking would see such a packet twice, which breaks NAT.
        let mut untracked = Chain::new("resent", Some(Hook::Output(FIRST)));
        untracked.rule([is_resent.clone(), Step::NoTrack]);
        untracked.rule([Step::Priority(LOOPED_PRIORITY), Step::NoTrack]);
        let mut own = Chain::new("own", Some(Hook::Reroute(LAST)));
        for interface in self.interfaces(Way::Out) {
            for port in self.our_ports() {
                let tests = [
                    interface.clone(),
                    Step::Protocol(UDP),
                    Step::Port(End::Source, port),
                ];
                own.rule(
                    tests
                        .into_iter()
                        .chain([Step::SetMark(numbers::ON_LINK), Step::Accept]),
                );
            }
        }
        own.rule([is_resent, Step::SetMark(numbers::RESENT), Step::Accept]);
        self.clear_arrival_marks(&mut own);
        [untracked, own]
    }

    /// A tunnel would route its outer packet by what we leave on the inner one.
    fn departure(&self) -> Chain {
        let is_resent = Step::Priority(RESENT_PRIORITY);
        let mut chain = Chain::new("departure", Some(Hook::Postrouting(LAST)));
        refuse(&mut chain, &[is_resent.clone(), tun(Way::Out)], TUN_LOOP);
        chain.rule([is_resent, Step::SetPriority(0), Step::SetMark(NO_MARK)]);
        chain.rule([Step::Mark(numbers::ON_LINK), Step::SetMark(NO_MARK)]);
        chain
    }

    /// With a key: nothing is forwarded on a mesh interface, and only what is listed comes or goes.
    fn allow_list(&self, forward: &mut Chain, departure: &mut Chain) -> [Chain; 3] {
        let mut input = Chain::new("input", Some(Hook::Input(FILTER)));
        let lists = [
            (Way::In, "keyed_in", &mut input),
            (Way::Out, "keyed_out", departure),
        ];
        let [incoming, outgoing] = lists.map(|(way, name, base)| {
            for interface in self.interfaces(way) {
                refuse(forward, std::slice::from_ref(&interface), CLEARTEXT);
                base.rule([interface, Step::Jump(name)]);
            }
            self.allowed(way, Chain::new(name, None))
        });
        [input, incoming, outgoing]
    }

    fn allowed(&self, way: Way, mut list: Chain) -> Chain {
        let to_port = |protocol, port| {
            [
                Step::Protocol(protocol),
                Step::Port(End::Destination, port),
                Step::Accept,
            ]
        };
        let icmpv6 = |kind| [Step::Protocol(ICMPV6), Step::IcmpType(kind), Step::Accept];
        for port in self.our_ports().into_iter().chain(DHCP_PORTS) {
            list.rule(to_port(UDP, port));
        }
        for kind in NEIGHBOR_DISCOVERY {
            list.rule(icmpv6(kind));
        }
        if way == Way::Out {
            list.rule([Step::Jump("captured")]);
        } else {
            list.rule([Step::Priority(LOOPED_PRIORITY), Step::Accept]);
            // It comes to nothing unless the first fragment is let in.
            list.rule([Step::LaterFragment, Step::Accept]);
        }
        if way == Way::In && !self.settings.allow_clear.is_empty() {
            refuse(&mut list, &[Step::SourceIsLocal], CLEARTEXT);
            for family in Family::BOTH {
                let count = Step::Count(label(CLEARTEXT, family));
                let member = Step::SourceBehind(super::tun_name(self.settings, family));
                list.rule([member, count, Step::Drop]);
            }
        }
        for &traffic in &self.settings.allow_clear {
            let mut service = |protocol, port| {
                let answer = [
                    Step::Port(End::Source, port),
                    Step::Established,
                    Step::Accept,
                ];
                list.rule(to_port(protocol, port))
                    .rule([Step::Protocol(protocol)].into_iter().chain(answer));
            };
            match traffic {
                Cleartext::Tcp(port) => service(TCP, port),
                Cleartext::Udp(port) => service(UDP, port),
                Cleartext::Icmp => {
                    list.rule([Step::Protocol(ICMP), Step::Accept]);
                    for kind in ICMPV6_ERRORS_AND_ECHO {
                        list.rule(icmpv6(kind));
                    }
                }
                Cleartext::Network(network) => {
                    let far_end = if way == Way::In {
                        End::Source
                    } else {
                        End::Destination
                    };
                    list.rule([Step::Address(far_end, network), Step::Accept]);
                }
                _ => {}
            }
        }
        refuse(&mut list, &[], CLEARTEXT);
        list
    }

    /// The mesh reaches what is announced or published by NAT, and answers what our side began.
    fn border(&self, forward: &mut Chain, announced: &[IpNet]) -> Chain {
        let mut border = Chain::new("border", None);
        for side in self.all_of_mesh(Way::In) {
            forward.rule([side, Step::Jump("border")]);
        }
        let networks = IpNet::aggregate(&announced.to_vec()).into_iter();
        let tests = (self.all_of_mesh(Way::Out))
            .chain([Step::Established, Step::Redirected])
            .chain(networks.map(|network| Step::Address(End::Destination, network)));
        for test in tests {
            border.rule([test, Step::Accept]);
        }
        refuse(&mut border, &[], UNANNOUNCED);
        border
    }
}
