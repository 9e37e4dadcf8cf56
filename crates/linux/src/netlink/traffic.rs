//! Traffic control: moving packets from one link to another, as `tc ... u32 action mirred` does.
//!
//! The numbers are those of linux/pkt_sched.h, linux/pkt_cls.h and linux/tc_act/tc_mirred.h.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;

use super::Netlink;
use super::message::{Attributes, Request, u32_at};
use crate::Family;

/// The place of the queue `ingress`, or of `clsact`, which has filters for both ways.
const QUEUE_HANDLE: u32 = 0xffff_0000;
const QUEUE_PARENT: u32 = 0xffff_fff1;
const CLSACT_INGRESS: u32 = 0xffff_fff2;
const CLSACT_EGRESS: u32 = 0xffff_fff3;
/// Our filters have this priority plus 0 for IPv4 and 1 for IPv6. `tc` counts down from 49152.
const PRIORITY: u16 = 56_698;

const TCA_U32_SEL: u16 = 5;
const TCA_U32_ACT: u16 = 7;
const TC_U32_TERMINAL: u8 = 1;
const TCA_ACT_KIND: u16 = 1;
const TCA_ACT_OPTIONS: u16 = 2;
const TCA_MIRRED_PARMS: u16 = 2;
const TC_ACT_OK: u32 = 0;
const TC_ACT_STOLEN: u32 = 4;
const TCA_EGRESS_REDIR: u32 = 1;
const TCA_EGRESS_MIRROR: u32 = 2;
const TCA_INGRESS_REDIR: u32 = 3;

/// What becomes of a packet that leaves by a link. The first one that matches decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Diversion {
    /// It goes to this network,
    pub to: IpNet,
    /// has this DSCP,
    pub dscp: Option<u8>,
    /// and has this in the protocol or next-header field of its first header.
    pub protocol: Option<u8>,
    /// What is done with it.
    pub fate: Fate,
}

/// See [`Diversion`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// It leaves.
    Pass,
    /// It leaves, and a copy leaves by the link with this index.
    Copy(u32),
    /// It leaves by that link instead.
    Move(u32),
}

impl Netlink {
    /// Has all that arrives by `link` arrive by `other` instead, or with `None` ends that. It takes
    /// the link's ingress queue for itself.
    pub fn redirect_arrivals(&mut self, link: u32, other: Option<u32>) -> io::Result<()> {
        // There may be none.
        let _ = self.0.command(queue(libc::RTM_DELQDISC, link, "ingress"));
        let Some(other) = other else {
            return Ok(());
        };
        self.0.command(queue(libc::RTM_NEWQDISC, link, "ingress"))?;
        let info = place(0, libc::ETH_P_ALL);
        let filter = request(libc::RTM_NEWTFILTER, [link, 0, QUEUE_HANDLE, info]);
        let action = [TC_ACT_STOLEN, TCA_INGRESS_REDIR, other];
        self.0.command(u32_filter(filter, &[[0; 3]], Some(action)))
    }

    /// Each link that has the queue `clsact`, with the number of entries that our diversions have there.
    pub fn diversions(&mut self) -> io::Result<Vec<(u32, usize)>> {
        let links = self.0.dump(libc::RTM_GETQDISC, &[0; 20], parse_clsact)?;
        let count = |link| {
            let priorities = self.filters(link, CLSACT_EGRESS)?.into_iter();
            Ok((link, priorities.filter(|it| it & !1 == PRIORITY).count()))
        };
        links.into_iter().map(count).collect()
    }

    /// Replaces our diversions on a link, though not at a stroke. Without any, the queue goes too unless
    /// others use it. [`io::ErrorKind::AlreadyExists`] says that the queue `ingress` is in the way.
    pub fn divert(&mut self, link: u32, diversions: &[Diversion]) -> io::Result<()> {
        let filter = |kind, family| {
            let protocol = [libc::ETH_P_IP, libc::ETH_P_IPV6][family as usize];
            let info = place(PRIORITY + family as u16, protocol);
            request(kind, [link, 0, CLSACT_EGRESS, info])
        };
        if self.diversions()?.iter().all(|it| it.0 != link) {
            self.0.command(queue(libc::RTM_NEWQDISC, link, "clsact"))?;
        }
        for family in Family::BOTH {
            // There may be none.
            let _ = self.0.command(filter(libc::RTM_DELTFILTER, family));
        }
        for diversion in diversions {
            let action = match diversion.fate {
                Fate::Pass => None,
                Fate::Copy(other) => Some([TC_ACT_OK, TCA_EGRESS_MIRROR, other]),
                Fate::Move(other) => Some([TC_ACT_STOLEN, TCA_EGRESS_REDIR, other]),
            };
            let filter = filter(libc::RTM_NEWTFILTER, Family::of(diversion.to.addr()));
            self.0
                .command(u32_filter(filter, &diversion.keys(), action))?;
        }
        if self.filters(link, CLSACT_EGRESS)?.is_empty()
            && self.filters(link, CLSACT_INGRESS)?.is_empty()
        {
            self.0.command(queue(libc::RTM_DELQDISC, link, "clsact"))?;
        }
        Ok(())
    }

    /// The priority of each entry.
    fn filters(&mut self, link: u32, parent: u32) -> io::Result<Vec<u16>> {
        let fixed = [0, link, 0, parent, 0].map(u32::to_ne_bytes);
        (self.0).dump(libc::RTM_GETTFILTER, fixed.as_flattened(), parse_priority)
    }
}

impl Diversion {
    /// The words of the IP header to compare: the offset, the mask and the value of each.
    fn keys(&self) -> Vec<[u32; 3]> {
        let words = |address| match address {
            IpAddr::V4(address) => vec![address.to_bits()],
            IpAddr::V6(address) => [96, 64, 32, 0]
                .map(|by| (address.to_bits() >> by) as u32)
                .into(),
        };
        let (to_at, dscp_shift, (protocol_at, protocol_shift)) = match self.to {
            IpNet::V4(_) => (16, 18, (8, 16)),
            IpNet::V6(_) => (24, 22, (4, 8)),
        };
        let field =
            |at, shift, mask: u32, value: u8| [at, mask << shift, u32::from(value) << shift];
        let to = words(self.to.netmask())
            .into_iter()
            .zip(words(self.to.network()));
        ((to_at..).step_by(4).zip(to))
            .map(|(at, (mask, value))| [at, mask, value])
            .chain(self.dscp.map(|it| field(0, dscp_shift, 0x3f, it)))
            .chain(
                self.protocol
                    .map(|it| field(protocol_at, protocol_shift, 0xff, it)),
            )
            .collect()
    }
}

fn request(kind: u16, [link, handle, parent, info]: [u32; 4]) -> Request {
    let creates = matches!(kind, libc::RTM_NEWQDISC | libc::RTM_NEWTFILTER);
    let flags = i32::from(creates) * (libc::NLM_F_CREATE | libc::NLM_F_EXCL);
    let fixed = [0, link, handle, parent, info].map(u32::to_ne_bytes);
    Request::new(kind, flags | libc::NLM_F_ACK, fixed.as_flattened())
}

fn queue(kind: u16, link: u32, name: &str) -> Request {
    request(kind, [link, QUEUE_HANDLE, QUEUE_PARENT, 0]).text(libc::TCA_KIND, name)
}

fn place(priority: u16, protocol: i32) -> u32 {
    u32::from(priority) << 16 | u32::from((protocol as u16).to_be())
}

/// `action` has mirred's verdict, its kind and its link.
fn u32_filter(filter: Request, keys: &[[u32; 3]], action: Option<[u32; 3]>) -> Request {
    let mut selector = vec![0; 16];
    (selector[0], selector[2]) = (TC_U32_TERMINAL, keys.len() as u8);
    for &[at, mask, value] in keys {
        let key = [mask.to_be(), value.to_be(), at, 0].map(u32::to_ne_bytes);
        selector.extend(key.as_flattened());
    }
    let filter = filter.text(libc::TCA_KIND, "u32");
    filter.nested(libc::TCA_OPTIONS, |options| {
        let options = options.bytes(TCA_U32_SEL, &selector);
        let Some([verdict, kind, link]) = action else {
            return options;
        };
        let parameters = [0, 0, verdict, 0, 0, kind, link].map(u32::to_ne_bytes);
        let parameters = |it: Request| it.bytes(TCA_MIRRED_PARMS, parameters.as_flattened());
        let mirred = |it: Request| {
            it.text(TCA_ACT_KIND, "mirred")
                .nested(TCA_ACT_OPTIONS, parameters)
        };
        options.nested(TCA_U32_ACT, |actions| actions.nested(1, mirred))
    })
}

pub(super) fn parse_clsact(body: &[u8]) -> Option<u32> {
    let (fixed, attributes) = Attributes::after::<20>(body)?;
    u32_at(fixed, 4).filter(|_| attributes.text(libc::TCA_KIND).as_deref() == Some("clsact"))
}

pub(super) fn parse_priority(body: &[u8]) -> Option<u16> {
    u32_at(body, 16).map(|info| (info >> 16) as u16)
}
