//! Two nftables rules for what policy routing cannot express. They drop nothing.
//!
//! ```text
//! table ip mpolsr {
//!     flags owner
//!     chain resent  { type filter hook output priority raw; meta mark RESENT notrack; }
//!     chain options { type filter hook prerouting priority mangle;
//!                     ip hdrlength > 5 meta mark set OPTIONS; }
//! }
//! ```
//!
//! The attribute numbers are those of `linux/netfilter/nf_tables.h`.

use std::io;

use super::Channel;
use super::message::Request;
use crate::Family;

const TABLE: &str = "mpolsr";
const NFT_TABLE_F_OWNER: i32 = 2;
const REGISTER: i32 = libc::NFT_REG_1;
/// The first byte of an IPv4 header without options.
const PLAIN_HEADER: u8 = 0x45;

/// A table that the kernel removes when this value is dropped or the process dies, and
/// that `nft flush ruleset` leaves alone. It needs Linux 5.12.
pub struct Filter {
    _owner: Channel,
}

impl Filter {
    /// Packets that the host sends with the mark `resent` bypass connection tracking, and
    /// IPv4 packets that arrive with options get the mark `options`.
    pub fn install(family: Family, resent: u32, options: u32) -> io::Result<Self> {
        let table = create(libc::NFT_MSG_NEWTABLE, family, 0).numbers(&[(2, NFT_TABLE_F_OWNER)]);
        let mut batch = vec![boundary(libc::NFNL_MSG_BATCH_BEGIN), table];
        if family == Family::V4 {
            batch.push(chain(
                family,
                "options",
                libc::NF_INET_PRE_ROUTING,
                libc::NF_IP_PRI_MANGLE,
            ));
            batch.push(rule(family, "options", 0, |steps| {
                steps
                    .step("payload", |load| {
                        load.numbers(&[
                            (1, REGISTER),
                            (2, libc::NFT_PAYLOAD_NETWORK_HEADER),
                            (3, 0),
                            (4, 1),
                        ])
                    })
                    .compare(libc::NFT_CMP_GT, &[PLAIN_HEADER])
                    .step("immediate", |load| {
                        load.numbers(&[(1, REGISTER)])
                            .data(2, &options.to_ne_bytes())
                    })
                    .step("meta", |set| {
                        set.numbers(&[(2, libc::NFT_META_MARK), (3, REGISTER)])
                    })
            }));
        }
        batch.push(chain(
            family,
            "resent",
            libc::NF_INET_LOCAL_OUT,
            libc::NF_IP_PRI_RAW,
        ));
        // Only the last message is acknowledged, so the first answer speaks for the batch.
        batch.push(rule(family, "resent", libc::NLM_F_ACK, |steps| {
            steps
                .step("meta", |load| {
                    load.numbers(&[(1, REGISTER), (2, libc::NFT_META_MARK)])
                })
                .compare(libc::NFT_CMP_EQ, &resent.to_ne_bytes())
                .step("notrack", |nothing| nothing)
        }));
        batch.push(boundary(libc::NFNL_MSG_BATCH_END));
        let mut owner = Channel::open(libc::NETLINK_NETFILTER)?;
        owner.exchange(batch, |_| {})?;
        Ok(Self { _owner: owner })
    }
}

fn boundary(kind: i32) -> Request {
    Request::new(kind as u16, 0, &[0, 0, 0, libc::NFNL_SUBSYS_NFTABLES as u8])
}

fn create(kind: i32, family: Family, flags: i32) -> Request {
    let kind = (libc::NFNL_SUBSYS_NFTABLES << 8 | kind) as u16;
    Request::new(
        kind,
        flags | libc::NLM_F_CREATE,
        &[family.number(), 0, 0, 0],
    )
    .text(1, TABLE)
}

fn chain(family: Family, name: &str, hook: i32, priority: i32) -> Request {
    create(libc::NFT_MSG_NEWCHAIN, family, 0)
        .text(3, name)
        .nested(4, |place| place.numbers(&[(1, hook), (2, priority)]))
        .text(7, "filter")
}

fn rule(
    family: Family,
    chain: &str,
    flags: i32,
    steps: impl FnOnce(Request) -> Request,
) -> Request {
    create(libc::NFT_MSG_NEWRULE, family, flags)
        .text(2, chain)
        .nested(4, steps)
}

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

    fn compare(self, operator: i32, value: &[u8]) -> Self {
        self.step("cmp", |test| {
            test.numbers(&[(1, REGISTER), (2, operator)]).data(3, value)
        })
    }
}
