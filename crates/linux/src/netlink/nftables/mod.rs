//! One table of nftables: written whole, and watched for changes by others.
//!
//! The attribute numbers are those of `linux/netfilter/nf_tables.h`.

mod step;

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use super::Channel;
use super::message::{Attributes, Request};
pub use step::{End, Step, Way};

const TABLE: &str = "mpolsr";
/// Both IP families.
const INET: u8 = libc::NFPROTO_INET as u8;
const NFT_TABLE_F_OWNER: i32 = 2;
const NFTA_RULE_HANDLE: u16 = 3;
const NFTA_RULE_EXPRESSIONS: u16 = 4;
const NFTA_RULE_USERDATA: u16 = 7;
const NFTA_TABLE_FLAGS: u16 = 2;
const NFTA_TABLE_HANDLE: u16 = 4;
const NFTA_COUNTER_PACKETS: u16 = 2;

/// Where a chain sees packets, and its priority there: lower ones come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hook {
    /// All that arrive.
    Prerouting(i32),
    /// Those for this host.
    Input(i32),
    /// Those that it passes on.
    Forward(i32),
    /// Its own.
    Output(i32),
    /// Its own, which are routed again if the chain changes their mark.
    Reroute(i32),
    /// All that leave.
    Postrouting(i32),
}

/// A chain of rules.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chain {
    name: &'static str,
    hook: Option<Hook>,
    rules: Vec<Vec<Step>>,
}

impl Chain {
    /// Without a hook it sees only what [`Step::Jump`] sends it.
    pub fn new(name: &'static str, hook: Option<Hook>) -> Self {
        let rules = Vec::new();
        Self { name, hook, rules }
    }

    /// Appends a rule. Its steps run in order, up to the first test that fails.
    pub fn rule(&mut self, steps: impl IntoIterator<Item = Step>) -> &mut Self {
        self.rules.push(steps.into_iter().collect());
        self
    }
}

/// What the kernel has of the table.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listing {
    /// Differs once the table or a rule has been made anew, added or removed. Empty without a table.
    pub identity: Vec<u8>,
    /// The label and the packets of each [`Step::Count`].
    pub counts: Vec<(String, u64)>,
}

/// Reads and writes the table `inet mpolsr`. It needs `CAP_NET_ADMIN`.
pub struct Nftables(Channel);

impl Nftables {
    /// Fails on a kernel without netfilter.
    pub fn open() -> io::Result<Self> {
        Channel::open(libc::NETLINK_NETFILTER).map(Self)
    }

    /// Replaces the table at a stroke. With no chains it is removed.
    pub fn replace(&mut self, chains: &[Chain]) -> io::Result<()> {
        // Only a table that exists can be deleted.
        let clearing = [libc::NFT_MSG_NEWTABLE, libc::NFT_MSG_DELTABLE];
        let mut batch = Vec::from(clearing.map(|kind| change(INET, kind)));
        if !chains.is_empty() {
            batch.extend(table(INET, 0, chains));
        }
        commit(&mut self.0, batch)
    }

    /// The table as it is now.
    pub fn list(&mut self) -> io::Result<Listing> {
        let mut listing = Listing::default();
        let query =
            |kind, flags| Request::new(number(kind), flags, &[INET, 0, 0, 0]).text(1, TABLE);
        let found = self
            .0
            .exchange([query(libc::NFT_MSG_GETTABLE, libc::NLM_F_ACK)], |body| {
                listing.take(body, &[NFTA_TABLE_FLAGS, NFTA_TABLE_HANDLE])
            });
        match found {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(listing),
            result => result?,
        };
        self.0
            .exchange([query(libc::NFT_MSG_GETRULE, libc::NLM_F_DUMP)], |body| {
                listing.take(body, &[NFTA_RULE_HANDLE]);
                listing.counts.extend(parse_count(body));
            })?;
        Ok(listing)
    }
}

impl Listing {
    fn take(&mut self, body: &[u8], kinds: &[u16]) {
        if let Some((_, attributes)) = Attributes::after::<4>(body) {
            let values = kinds.iter().filter_map(|&kind| attributes.bytes(kind));
            self.identity.extend(values.flatten());
        }
    }
}

/// Readable when anyone has changed any table.
pub struct RulesetChanges(Channel);

impl RulesetChanges {
    /// It needs `CAP_NET_ADMIN`.
    pub fn open() -> io::Result<Self> {
        let channel = Channel::open(libc::NETLINK_NETFILTER)?;
        channel.subscribe(libc::NFNLGRP_NFTABLES as u32)?;
        Ok(Self(channel))
    }

    /// Discards the notices. They may overflow, so only looking again is reliable.
    pub fn clear(&mut self) {
        self.0.drain(|_| {});
    }
}

impl AsFd for RulesetChanges {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.socket.as_fd()
    }
}

/// Makes a table of one `family` that lasts as long as the channel, and that nobody else may change.
pub(super) fn install_owned(family: u8, chains: &[Chain]) -> io::Result<Channel> {
    let mut owner = Channel::open(libc::NETLINK_NETFILTER)?;
    commit(&mut owner, table(family, NFT_TABLE_F_OWNER, chains))?;
    Ok(owner)
}

/// Every chain comes before the rules, which may jump to it.
fn table(family: u8, flags: i32, chains: &[Chain]) -> Vec<Request> {
    let table = change(family, libc::NFT_MSG_NEWTABLE).numbers(&[(NFTA_TABLE_FLAGS, flags)]);
    let heads = chains.iter().map(|chain| {
        let head = change(family, libc::NFT_MSG_NEWCHAIN).text(3, chain.name);
        let (kind, hook, priority) = match chain.hook {
            None => return head,
            Some(Hook::Prerouting(at)) => ("filter", libc::NF_INET_PRE_ROUTING, at),
            Some(Hook::Input(at)) => ("filter", libc::NF_INET_LOCAL_IN, at),
            Some(Hook::Forward(at)) => ("filter", libc::NF_INET_FORWARD, at),
            Some(Hook::Output(at)) => ("filter", libc::NF_INET_LOCAL_OUT, at),
            Some(Hook::Reroute(at)) => ("route", libc::NF_INET_LOCAL_OUT, at),
            Some(Hook::Postrouting(at)) => ("filter", libc::NF_INET_POST_ROUTING, at),
        };
        head.nested(4, |place| place.numbers(&[(1, hook), (2, priority)]))
            .text(7, kind)
    });
    let rules = chains.iter().flat_map(|chain| {
        let rules = chain.rules.iter();
        rules.map(|steps| rule(family, chain.name, steps))
    });
    [table].into_iter().chain(heads).chain(rules).collect()
}

fn rule(family: u8, chain: &str, steps: &[Step]) -> Request {
    let rule = change(family, libc::NFT_MSG_NEWRULE)
        .text(2, chain)
        .nested(NFTA_RULE_EXPRESSIONS, |list| {
            steps.iter().fold(list, |list, step| step.emit(list))
        });
    match steps.iter().find_map(Step::label) {
        // A comment, as the nft tool stores it: type 0, a length and the text.
        Some(label) => {
            let comment = [&[0, label.len() as u8 + 1], label.as_bytes(), &[0]].concat();
            rule.bytes(NFTA_RULE_USERDATA, &comment)
        }
        None => rule,
    }
}

pub(super) fn parse_count(body: &[u8]) -> Option<(String, u64)> {
    let (_, attributes) = Attributes::after::<4>(body)?;
    let [0, _, label @ .., 0] = attributes.bytes(NFTA_RULE_USERDATA)? else {
        return None;
    };
    let expressions = Attributes(attributes.bytes(NFTA_RULE_EXPRESSIONS)?).iter();
    let counter = expressions
        .map(|(_, expression)| Attributes(expression))
        .find(|expression| expression.text(1).as_deref() == Some("counter"))?;
    let packets = Attributes(counter.bytes(2)?).bytes(NFTA_COUNTER_PACKETS)?;
    let packets = u64::from_be_bytes(packets.try_into().ok()?);
    Some((String::from_utf8_lossy(label).into_owned(), packets))
}

fn number(kind: i32) -> u16 {
    (libc::NFNL_SUBSYS_NFTABLES << 8 | kind) as u16
}

fn change(family: u8, kind: i32) -> Request {
    // On a deletion the same bits mean something else.
    let flags = match kind {
        libc::NFT_MSG_DELTABLE => 0,
        _ => libc::NLM_F_CREATE | libc::NLM_F_APPEND,
    };
    Request::new(number(kind), flags, &[family, 0, 0, 0]).text(1, TABLE)
}

fn commit(channel: &mut Channel, mut batch: Vec<Request>) -> io::Result<()> {
    let boundary =
        |kind: i32| Request::new(kind as u16, 0, &[0, 0, 0, libc::NFNL_SUBSYS_NFTABLES as u8]);
    // Only the last message is acknowledged, so the first answer speaks for the batch.
    let last = batch.pop().map(Request::acknowledged);
    let whole = [boundary(libc::NFNL_MSG_BATCH_BEGIN)]
        .into_iter()
        .chain(batch)
        .chain(last)
        .chain([boundary(libc::NFNL_MSG_BATCH_END)]);
    // A batch is one datagram, and it has a rule for each announced network.
    crate::socket::enlarge_buffers(&channel.socket)?;
    channel.exchange(whole, |_| {}).map(drop)
}
