//! The few nftables rules for what policy routing cannot express.
//!
//! ```text
//! table ip mpolsr {
//!     flags owner
//!     chain options { type filter hook prerouting priority mangle
//!                     ip hdrlength > 5 meta mark set OPTIONS }
//!     chain resent  { type filter hook output priority raw
//!                     meta mark RESENT notrack }
//!     chain keyed   { type filter hook input priority filter
//!                     iif != { TUN, lo } NOT-LINK-TRAFFIC fib saddr oif TUN counter drop }
//! }
//! ```
//!
//! The attribute numbers are those of `linux/netfilter/nf_tables.h`.

use std::io;

use libc::{NFT_CMP_EQ, NFT_CMP_GT, NFT_CMP_LT, NFT_CMP_NEQ};
use mpolsr_wire::Port;

use super::Channel;
use super::message::Request;
use crate::Family;

const TABLE: &str = "mpolsr";
const NFT_TABLE_F_OWNER: i32 = 2;
const NFT_FIB_RESULT_OIF: i32 = 1;
const NFTA_FIB_F_SADDR: i32 = 1;
const REGISTER: i32 = libc::NFT_REG_1;
const LOOPBACK: u32 = 1;
/// The first byte of an IPv4 header without options.
const PLAIN_HEADER: u8 = 0x45;
const UDP: u8 = libc::IPPROTO_UDP as u8;
const ICMPV6: u8 = libc::IPPROTO_ICMPV6 as u8;
/// ICMPv6 types from here on keep the link running: MLD and neighbour discovery.
const FIRST_LINK_MESSAGE: u8 = 130;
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
        let mut batch = Batch {
            family,
            chain: "",
            requests: vec![boundary(libc::NFNL_MSG_BATCH_BEGIN)],
        };
        batch.create(libc::NFT_MSG_NEWTABLE, |table| {
            table.numbers(&[(2, NFT_TABLE_F_OWNER)])
        });
        batch.chain("resent", libc::NF_INET_LOCAL_OUT, libc::NF_IP_PRI_RAW);
        batch.rule(|steps| {
            steps
                .meta(libc::NFT_META_MARK)
                .is(NFT_CMP_EQ, &resent.to_ne_bytes())
                .step("notrack", |none| none)
        });
        if family == Family::V4 {
            batch.chain("options", libc::NF_INET_PRE_ROUTING, libc::NF_IP_PRI_MANGLE);
            batch.rule(|steps| {
                let first_byte = steps.payload(libc::NFT_PAYLOAD_NETWORK_HEADER, 0, 1);
                first_byte.is(NFT_CMP_GT, &[PLAIN_HEADER]).set_mark(options)
            });
        }
        if let Some(tun) = keyed_tun {
            batch.refuse_impostors(tun);
        }
        batch.commit().map(|owner| Self { _owner: owner })
    }
}

struct Batch {
    family: Family,
    /// The one that new rules join.
    chain: &'static str,
    requests: Vec<Request>,
}

impl Batch {
    /// The later fragments of an IPv6 datagram have no ports, and so match no rule.
    fn refuse_impostors(&mut self, tun: u32) {
        let protocol = |steps: Request, test, number: u8| {
            steps.meta(libc::NFT_META_L4PROTO).is(test, &[number])
        };
        let transport = |steps: Request, at, length| {
            steps.payload(libc::NFT_PAYLOAD_TRANSPORT_HEADER, at, length)
        };
        self.chain("keyed", libc::NF_INET_LOCAL_IN, libc::NF_IP_PRI_FILTER);
        self.rule(|steps| {
            let port = transport(protocol(steps, NFT_CMP_EQ, UDP), 2, 2);
            let other = LINK_PORTS
                .iter()
                .fold(port, |port, open| port.is(NFT_CMP_NEQ, &open.to_be_bytes()));
            other.drop_if_posing_as_behind(tun)
        });
        self.rule(|steps| {
            let kind = transport(protocol(steps, NFT_CMP_EQ, ICMPV6), 0, 1);
            kind.is(NFT_CMP_LT, &[FIRST_LINK_MESSAGE])
                .drop_if_posing_as_behind(tun)
        });
        self.rule(|steps| {
            protocol(steps, NFT_CMP_NEQ, UDP)
                .is(NFT_CMP_NEQ, &[ICMPV6])
                .drop_if_posing_as_behind(tun)
        });
    }

    fn create(&mut self, kind: i32, fill: impl FnOnce(Request) -> Request) {
        let kind = (libc::NFNL_SUBSYS_NFTABLES << 8 | kind) as u16;
        let flags = libc::NLM_F_CREATE | libc::NLM_F_APPEND;
        let request = Request::new(kind, flags, &[self.family.number(), 0, 0, 0]);
        self.requests.push(fill(request.text(1, TABLE)));
    }

    fn chain(&mut self, name: &'static str, hook: i32, priority: i32) {
        self.chain = name;
        self.create(libc::NFT_MSG_NEWCHAIN, |chain| {
            chain
                .text(3, name)
                .nested(4, |place| place.numbers(&[(1, hook), (2, priority)]))
                .text(7, "filter")
        });
    }

    fn rule(&mut self, steps: impl FnOnce(Request) -> Request) {
        let chain = self.chain;
        self.create(libc::NFT_MSG_NEWRULE, |rule| {
            rule.text(2, chain).nested(4, steps)
        });
    }

    fn commit(mut self) -> io::Result<Channel> {
        // Only the last message is acknowledged, so the first answer speaks for the batch.
        let last = self.requests.pop().map(Request::acknowledged);
        let end = last.into_iter().chain([boundary(libc::NFNL_MSG_BATCH_END)]);
        let mut owner = Channel::open(libc::NETLINK_NETFILTER)?;
        owner.exchange(self.requests.into_iter().chain(end), |_| {})?;
        Ok(owner)
    }
}

fn boundary(kind: i32) -> Request {
    Request::new(kind as u16, 0, &[0, 0, 0, libc::NFNL_SUBSYS_NFTABLES as u8])
}

/// The steps of a rule. All work on one register.
impl Request {
    /// Netfilter's numbers are big-endian.
    fn numbers(self, attributes: &[(u16, i32)]) -> Self {
        let add =
            |request: Self, (kind, value): &(u16, i32)| request.bytes(*kind, &value.to_be_bytes());
        attributes.iter().fold(self, add)
    }

    fn data(self, kind: u16, value: &[u8]) -> Self {
        self.nested(kind, |data| data.bytes(1, value))
    }

    fn step(self, name: &str, arguments: impl FnOnce(Self) -> Self) -> Self {
        self.nested(1, |expression| {
            expression.text(1, name).nested(2, arguments)
        })
    }

    fn meta(self, key: i32) -> Self {
        self.step("meta", |load| load.numbers(&[(1, REGISTER), (2, key)]))
    }

    fn payload(self, header: i32, at: i32, length: i32) -> Self {
        self.step("payload", |load| {
            load.numbers(&[(1, REGISTER), (2, header), (3, at), (4, length)])
        })
    }

    fn is(self, operator: i32, value: &[u8]) -> Self {
        self.step("cmp", |test| {
            test.numbers(&[(1, REGISTER), (2, operator)]).data(3, value)
        })
    }

    fn set_mark(self, mark: u32) -> Self {
        self.step("immediate", |load| {
            load.numbers(&[(1, REGISTER)]).data(2, &mark.to_ne_bytes())
        })
        .step("meta", |set| {
            set.numbers(&[(2, libc::NFT_META_MARK), (3, REGISTER)])
        })
    }

    fn drop_if_posing_as_behind(self, tun: u32) -> Self {
        let verdict = |data: Self| data.nested(2, |verdict| verdict.numbers(&[(1, libc::NF_DROP)]));
        self.meta(libc::NFT_META_IIF)
            .is(NFT_CMP_NEQ, &tun.to_ne_bytes())
            .is(NFT_CMP_NEQ, &LOOPBACK.to_ne_bytes())
            .step("fib", |way_back| {
                way_back.numbers(&[
                    (1, REGISTER),
                    (2, NFT_FIB_RESULT_OIF),
                    (3, NFTA_FIB_F_SADDR),
                ])
            })
            .is(NFT_CMP_EQ, &tun.to_ne_bytes())
            .step("counter", |none| none)
            .step("immediate", |end| {
                end.numbers(&[(1, libc::NFT_REG_VERDICT)])
                    .nested(2, verdict)
            })
    }
}
