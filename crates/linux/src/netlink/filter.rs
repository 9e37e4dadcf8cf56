//! A fixed nftables table that ends with its process. The daemon writes its own through
//! [`nftables`](super::nftables), since a saved copy of this one does not load.

use std::io;

use mpolsr_wire::Port;
use nix::net::if_::if_indextoname;

use super::Channel;
use super::nftables::{Chain, End, Hook, Step, Way, install_owned};
use crate::{Family, Mark};

/// MLD and neighbour discovery.
const LINK_MESSAGES: std::ops::RangeInclusive<u8> = 130..=143;
/// Ours, and DHCP's.
const LINK_PORTS: [u16; 4] = [Port::Mesh.number(), Port::Olsr.number(), 67, 68];

/// A table that the kernel removes when this value is dropped or the process dies, and
/// that `nft flush ruleset` leaves alone. It needs Linux 5.12.
pub struct Filter {
    _owner: Channel,
}

impl Filter {
    /// Packets that the host sends with the mark `resent` bypass connection tracking, and
    /// IPv4 packets that arrive with options get the mark `options`. With `keyed_tun`, the
    /// host takes packets from addresses behind that device only out of that device.
    pub fn install(
        family: Family,
        resent: u32,
        options: u32,
        keyed_tun: Option<u32>,
    ) -> io::Result<Self> {
        let whole = |value| Mark { value, mask: !0 };
        let mut chains = [
            Chain::new("resent", Some(Hook::Output(libc::NF_IP_PRI_RAW))),
            Chain::new("options", Some(Hook::Prerouting(libc::NF_IP_PRI_MANGLE))),
            Chain::new("keyed", Some(Hook::Input(libc::NF_IP_PRI_FILTER))),
        ];
        let [output, prerouting, input] = &mut chains;
        output.rule([Step::Mark(whole(resent)), Step::NoTrack]);
        prerouting.rule([Step::HasOptions, Step::SetMark(whole(options))]);
        if let Some(index) = keyed_tun {
            let tun = if_indextoname(index)?.to_string_lossy().into_owned();
            let [udp, icmp] =
                [libc::IPPROTO_UDP, libc::IPPROTO_ICMPV6].map(|it| Step::Protocol(it as u8));
            for name in [tun.as_str(), "lo"] {
                input.rule([Step::Interface(Way::In, name.into()), Step::Accept]);
            }
            for port in LINK_PORTS {
                input.rule([
                    udp.clone(),
                    Step::Port(End::Destination, port),
                    Step::Accept,
                ]);
            }
            for kind in LINK_MESSAGES {
                input.rule([icmp.clone(), Step::IcmpType(kind), Step::Accept]);
            }
            let count = Step::Count("impostors".into());
            input.rule([Step::LaterFragment, Step::Accept]);
            input.rule([Step::SourceBehind(tun), count, Step::Drop]);
        }
        install_owned(family.number(), &chains).map(|owner| Self { _owner: owner })
    }
}
