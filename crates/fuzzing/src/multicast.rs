//! The multicast tunnel, and the fragments that its packets are cut into.

use std::net::{IpAddr, SocketAddr};

use mpolsr_node::host::udp_packet;
use mpolsr_wire::ip::Summary;
use mpolsr_wire::multicast::{Branch, Tunnel, fragment, scope_of};

fn roots() -> [IpAddr; 2] {
    [[10, 0, 0, 1].into(), [0xfd00, 0, 0, 0, 0, 0, 0, 1].into()]
}

/// A datagram reads the same once it is written again, and every fragment fits and is a packet.
pub fn tunnel(bytes: &[u8]) -> bool {
    let checked = roots().map(|root| {
        let (mut tree, mut again, mut outer) = (Vec::new(), Vec::new(), Vec::new());
        let tunnel = Tunnel::parse(bytes, root, &mut tree).ok()?;
        if tunnel.emit(root, &mut Vec::new(), &mut outer) {
            let datagram = Tunnel::inside(&outer).expect("what we write, we find");
            assert_eq!(Tunnel::parse(datagram, root, &mut again), Ok(tunnel));
        }
        scope_of(tunnel.packet)?;
        let mtu = 30 + 10 * usize::from(tunnel.repairs);
        fragment(tunnel.packet, mtu, 1, |part| {
            assert!(part.len() <= mtu && Summary::parse(part).is_ok());
        });
        Some(())
    });
    checked.iter().any(Option::is_some)
}

pub fn seeds() -> Vec<Vec<u8>> {
    let groups = [[230, 0, 0, 1].into(), [0xff15, 0, 0, 0, 0, 0, 0, 1].into()];
    let seed = |(node, group): (IpAddr, IpAddr)| {
        let [from, to] = [node, group].map(|it| SocketAddr::new(it, 1));
        let tunnel = Tunnel {
            tree: &[0, 1, 2].map(|depth| Branch {
                node,
                depth,
                is_member: true,
            }),
            repairs: 5,
            packet: &udp_packet(from, to, &[0; 100]),
        };
        let (mut datagram, mut outer) = (Vec::new(), Vec::new());
        tunnel
            .emit(node, &mut datagram, &mut outer)
            .then_some(datagram)
    };
    roots().into_iter().zip(groups).filter_map(seed).collect()
}
