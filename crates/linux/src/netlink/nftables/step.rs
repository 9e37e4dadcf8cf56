//! The tests and actions of a rule, in the forms that the nft tool can list and read back.

use std::net::IpAddr;

use ipnet::IpNet;
use libc::{NFT_CMP_EQ, NFT_CMP_NEQ};

use super::super::message::Request;
use crate::{Family, Mark};

/// All steps work on this one.
const REGISTER: i32 = libc::NFT_REG_1;
const NFT_FIB_RESULT_OIFNAME: i32 = 2;
const NFT_FIB_RESULT_ADDRTYPE: i32 = 3;
const NFTA_FIB_F_SADDR: i32 = 1;
const NFT_RT_TCPMSS: i32 = 3;
const NFT_EXTHDR_OP_TCPOPT: i32 = 1;
const TCP_OPTION_MSS: u8 = 2;
const TCP_SYN: u8 = 2;
const CT_ESTABLISHED_OR_RELATED: u32 = 2 | 4;
const IPS_DST_NAT: u32 = 1 << 5;

/// Which of a packet's interfaces is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// The one that it came by.
    In,
    /// The one that it leaves by.
    Out,
}

/// Which of its addresses or ports is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// The sender's.
    Source,
    /// The receiver's.
    Destination,
}

/// A test of a packet, or what is done with it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// It is of this family.
    Family(Family),
    /// Its interface is in this group.
    Group(Way, u32),
    /// Its interface has this name.
    Interface(Way, String),
    /// It has this mark.
    Mark(Mark),
    /// Its socket gave it this priority.
    Priority(u32),
    /// It is of this transport protocol.
    Protocol(u8),
    /// After [`Self::Protocol`]: it has this port.
    Port(End, u16),
    /// After [`Self::Protocol`]: it has this ICMP type.
    IcmpType(u8),
    /// Its address lies in this network.
    Address(End, IpNet),
    /// It is of this family and has this DSCP.
    Dscp(Family, u8),
    /// It is IPv4 with options.
    HasOptions,
    /// It is an IPv6 fragment other than the first, and so has no ports.
    LaterFragment,
    /// It belongs to a connection that has passed both ways, or is related to one.
    Established,
    /// A NAT rule has given it its destination.
    Redirected,
    /// The route to its source leads into the interface of this name.
    SourceBehind(String),
    /// Its source is an address of this host.
    SourceIsLocal,
    /// Sets these bits of its mark, and leaves the others.
    SetMark(Mark),
    /// Gives it this priority.
    SetPriority(u32),
    /// Keeps it out of connection tracking.
    NoTrack,
    /// If it is a TCP SYN, lowers its MSS to what the routes to both its ends carry.
    ClampMss,
    /// Counts it under a label of up to 127 bytes.
    Count(String),
    /// Runs the chain of this name.
    Jump(&'static str),
    /// Goes back to the chain that jumped here.
    Return,
    /// Ends this table's work on it at this hook.
    Accept,
    /// Drops it.
    Drop,
}

impl Step {
    pub(super) fn label(&self) -> Option<&str> {
        match self {
            Self::Count(label) => Some(label),
            _ => None,
        }
    }

    pub(super) fn emit(&self, list: Request) -> Request {
        let by_way = |way, incoming, outgoing| if way == Way::In { incoming } else { outgoing };
        match *self {
            Self::Family(family) => list.family(family),
            Self::Group(way, group) => list
                .meta(by_way(
                    way,
                    libc::NFT_META_IIFGROUP,
                    libc::NFT_META_OIFGROUP,
                ))
                .is(&group.to_ne_bytes()),
            Self::Interface(way, ref name) => list
                .meta(by_way(way, libc::NFT_META_IIFNAME, libc::NFT_META_OIFNAME))
                .matches_name(name),
            Self::Mark(Mark { value, mask }) => list
                .meta(libc::NFT_META_MARK)
                .keep(&mask.to_ne_bytes())
                .is(&value.to_ne_bytes()),
            Self::Priority(value) => list.meta(libc::NFT_META_PRIORITY).is(&value.to_ne_bytes()),
            Self::Protocol(number) => list.protocol(number),
            Self::Port(end, port) => list.transport(2 * end as i32, 2).is(&port.to_be_bytes()),
            Self::IcmpType(kind) => list.transport(0, 1).is(&[kind]),
            Self::Address(end, network) => list.address_in(end, network),
            Self::Dscp(Family::V4, dscp) => {
                let tos = list.family(Family::V4).network(1, 1);
                tos.keep(&[0xfc]).is(&[dscp << 2])
            }
            Self::Dscp(Family::V6, dscp) => {
                let first = list.family(Family::V6).network(0, 2);
                (first.keep(&[0x0f, 0xc0])).is(&(u16::from(dscp) << 6).to_be_bytes())
            }
            Self::HasOptions => list
                .family(Family::V4)
                .network(0, 1)
                .keep(&[0x0f])
                .compare(NFT_CMP_NEQ, &[5]),
            Self::LaterFragment => list
                .family(Family::V6)
                .expression("exthdr", |header| {
                    let fragment = header.bytes(2, &[libc::IPPROTO_FRAGMENT as u8]);
                    fragment.numbers(&[(1, REGISTER), (3, 2), (4, 2)])
                })
                .has_any(&[0xff, 0xf8]),
            Self::Established => list.connection(libc::NFT_CT_STATE, CT_ESTABLISHED_OR_RELATED),
            Self::Redirected => list.connection(libc::NFT_CT_STATUS, IPS_DST_NAT),
            Self::SourceBehind(ref name) => {
                list.way_back(NFT_FIB_RESULT_OIFNAME).matches_name(name)
            }
            Self::SourceIsLocal => list
                .way_back(NFT_FIB_RESULT_ADDRTYPE)
                .is(&u32::from(libc::RTN_LOCAL).to_ne_bytes()),
            Self::SetMark(Mark { value, mask }) => list
                .meta(libc::NFT_META_MARK)
                .bitwise(&(!mask).to_ne_bytes(), &value.to_ne_bytes())
                .set_meta(libc::NFT_META_MARK),
            Self::SetPriority(value) => list
                .expression("immediate", |load| {
                    load.numbers(&[(1, REGISTER)]).data(2, &value.to_ne_bytes())
                })
                .set_meta(libc::NFT_META_PRIORITY),
            Self::NoTrack => list.expression("notrack", |none| none),
            Self::ClampMss => list.clamp_mss(),
            Self::Count(_) => list.expression("counter", |none| none),
            Self::Jump(chain) => {
                list.verdict(|jump| jump.numbers(&[(1, libc::NFT_JUMP)]).text(2, chain))
            }
            Self::Return => list.verdict(|code| code.numbers(&[(1, libc::NFT_RETURN)])),
            Self::Accept => list.verdict(|code| code.numbers(&[(1, libc::NF_ACCEPT)])),
            Self::Drop => list.verdict(|code| code.numbers(&[(1, libc::NF_DROP)])),
        }
    }
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// The kernel's expressions.
impl Request {
    /// Netfilter's numbers are big-endian.
    pub(super) fn numbers(self, attributes: &[(u16, i32)]) -> Self {
        let add =
            |request: Self, (kind, value): &(u16, i32)| request.bytes(*kind, &value.to_be_bytes());
        attributes.iter().fold(self, add)
    }

    fn data(self, kind: u16, value: &[u8]) -> Self {
        self.nested(kind, |data| data.bytes(1, value))
    }

    fn expression(self, name: &str, arguments: impl FnOnce(Self) -> Self) -> Self {
        self.nested(1, |expression| {
            expression.text(1, name).nested(2, arguments)
        })
    }

    fn load(self, name: &str, key: i32) -> Self {
        self.expression(name, |load| load.numbers(&[(1, REGISTER), (2, key)]))
    }

    fn meta(self, key: i32) -> Self {
        self.load("meta", key)
    }

    fn set_meta(self, key: i32) -> Self {
        self.expression("meta", |set| set.numbers(&[(2, key), (3, REGISTER)]))
    }

    fn payload(self, header: i32, at: i32, length: i32) -> Self {
        self.expression("payload", |load| {
            load.numbers(&[(1, REGISTER), (2, header), (3, at), (4, length)])
        })
    }

    fn network(self, at: i32, length: i32) -> Self {
        self.payload(libc::NFT_PAYLOAD_NETWORK_HEADER, at, length)
    }

    fn transport(self, at: i32, length: i32) -> Self {
        self.payload(libc::NFT_PAYLOAD_TRANSPORT_HEADER, at, length)
    }

    fn way_back(self, result: i32) -> Self {
        self.expression("fib", |lookup| {
            lookup.numbers(&[(1, REGISTER), (2, result), (3, NFTA_FIB_F_SADDR)])
        })
    }

    fn bitwise(self, mask: &[u8], xor: &[u8]) -> Self {
        self.expression("bitwise", |bits| {
            bits.numbers(&[(1, REGISTER), (2, REGISTER), (3, mask.len() as i32)])
                .data(4, mask)
                .data(5, xor)
        })
    }

    fn keep(self, mask: &[u8]) -> Self {
        self.bitwise(mask, &vec![0; mask.len()])
    }

    fn compare(self, operator: i32, value: &[u8]) -> Self {
        self.expression("cmp", |test| {
            test.numbers(&[(1, REGISTER), (2, operator)]).data(3, value)
        })
    }

    fn is(self, value: &[u8]) -> Self {
        self.compare(NFT_CMP_EQ, value)
    }

    fn has_any(self, bits: &[u8]) -> Self {
        self.keep(bits).compare(NFT_CMP_NEQ, &vec![0; bits.len()])
    }

    fn matches_name(self, name: &str) -> Self {
        let mut padded = name.as_bytes().to_vec();
        padded.resize(libc::IFNAMSIZ, 0);
        self.is(&padded)
    }

    fn family(self, family: Family) -> Self {
        self.meta(libc::NFT_META_NFPROTO).is(&[family.number()])
    }

    fn protocol(self, number: u8) -> Self {
        self.meta(libc::NFT_META_L4PROTO).is(&[number])
    }

    fn connection(self, key: i32, bits: u32) -> Self {
        self.load("ct", key).has_any(&bits.to_ne_bytes())
    }

    fn address_in(self, end: End, network: IpNet) -> Self {
        let family = Family::of(network.addr());
        let (source_at, length) = if family == Family::V4 {
            (12, 4)
        } else {
            (8, 16)
        };
        match network.prefix_len() {
            0 => self.family(family),
            _ => self
                .family(family)
                .network(source_at + length * end as i32, length)
                .keep(&octets(network.netmask()))
                .is(&octets(network.network())),
        }
    }

    fn clamp_mss(self) -> Self {
        let syn = self
            .protocol(libc::IPPROTO_TCP as u8)
            .transport(13, 1)
            .has_any(&[TCP_SYN]);
        syn.load("rt", NFT_RT_TCPMSS)
            .expression("byteorder", |order| {
                let to_network = (3, libc::NFT_BYTEORDER_HTON);
                order.numbers(&[(1, REGISTER), (2, REGISTER), to_network, (4, 2), (5, 2)])
            })
            .expression("exthdr", |option| {
                let mss = option.bytes(2, &[TCP_OPTION_MSS]);
                mss.numbers(&[(3, 2), (4, 2), (6, NFT_EXTHDR_OP_TCPOPT), (7, REGISTER)])
            })
    }

    fn verdict(self, fill: impl FnOnce(Self) -> Self) -> Self {
        self.expression("immediate", |end| {
            end.numbers(&[(1, libc::NFT_REG_VERDICT)])
                .nested(2, |data| data.nested(2, fill))
        })
    }
}
