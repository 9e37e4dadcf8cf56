//! Whether packets really get to a neighbour and back, the way that a program's would.

use std::io::{self, ErrorKind, Read};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use mpolsr_linux::Family;
use mpolsr_node::status::{Neighbor, Status};
use socket2::{Domain, Protocol, Socket, Type};

use super::finding::{Finding, Verdict};
use super::host::again_as_root;
use super::interface::Interface;

const CHECK: &str = "reach";
/// Enough that one which ignores pings does not decide.
const MOST_ASKED: usize = 4;
/// Together longer than a link's recovery, or a round trip by satellite.
const TRIES: usize = 8;
const WAIT: Duration = Duration::from_millis(250);
const PAYLOAD: &[u8; 8] = b"mpolsr? ";

pub fn check(interface: &Interface, node: &Status, links: &[Neighbor]) -> Option<Finding> {
    let family = Family::of(node.address?);
    let on_interface = |link: &&Neighbor| {
        link.interface == interface.link.name
            && link.state == "symmetric"
            && Family::of(link.address) == family
    };
    let asked = links.iter().filter(on_interface).map(|link| link.address);
    let asked: Vec<_> = asked.take(MOST_ASKED).collect();
    let Some(first) = asked.first() else {
        let detail = format!("there is no {family} neighbour to try");
        return Some(Verdict::Unknown.of(CHECK, detail));
    };
    Some(match ping(family, &asked) {
        Ok(Some(address)) => Verdict::Ok.of(CHECK, format!("{address} answers through the mesh")),
        Ok(None) => Verdict::Fail
            .of(CHECK, format!("no {family} neighbour answers a ping: a firewall or a policy rule stops it, here or there"))
            .fix(format!("ip route get {first}  # it should lead into the TUN device"))
            .fix(format!("sudo mpolsr doctor  # on {first}")),
        Err(error) => Verdict::Unknown
            .of(CHECK, format!("cannot send a ping in {family}: {error}"))
            .fixes((error.kind() == ErrorKind::PermissionDenied).then(again_as_root)),
    })
}

/// What the host's own rules have done to the node's packets.
pub fn loops(node: &Status) -> Option<Finding> {
    let count = node.drops.get("tun_loop").filter(|&&count| count > 0)?;
    let detail = format!(
        "{count} packets for a neighbour were routed back into the TUN device; a policy rule comes before ours"
    );
    Some(Verdict::Warn.of(CHECK, detail).fix("ip rule; ip -6 rule"))
}

/// The first of `addresses` to answer an echo request.
fn ping(family: Family, addresses: &[IpAddr]) -> io::Result<Option<IpAddr>> {
    let (domain, protocol, request, reply) = match family {
        Family::V4 => (Domain::IPV4, Protocol::ICMPV4, 8, 0),
        Family::V6 => (Domain::IPV6, Protocol::ICMPV6, 128, 129),
    };
    let open = |kind| Socket::new(domain, kind, Some(protocol));
    let mut socket = open(Type::DGRAM).or_else(|_| open(Type::RAW))?;
    socket.set_read_timeout(Some(WAIT))?;
    let mut echo = [&[request, 0, 0, 0, 0, 0, 0, 1], &PAYLOAD[..]].concat();
    // The kernel sums it itself in IPv6.
    let sum = etherparse::checksum::Sum16BitWords::new().add_slice(&echo);
    echo[2..4].copy_from_slice(&sum.ones_complement().to_ne_bytes());
    for _ in 0..TRIES {
        for &address in addresses {
            // A refusal by the firewall is no answer either.
            let _ = socket.send_to(&echo, &SocketAddr::new(address, 0).into());
        }
        let (start, mut buffer) = (Instant::now(), [0; 128]);
        while let Some(Ok(sender)) = (start.elapsed() < WAIT).then(|| socket.peek_sender()) {
            let length = socket.read(&mut buffer)?;
            // A raw socket puts an IPv4 header in front.
            let answer = buffer[..length].last_chunk::<16>();
            let sender = sender.as_socket().map(|it| it.ip());
            if answer.is_some_and(|it| it[0] == reply && it.ends_with(PAYLOAD))
                && sender.is_some_and(|it| addresses.contains(&it))
            {
                return Ok(sender);
            }
        }
    }
    Ok(None)
}
