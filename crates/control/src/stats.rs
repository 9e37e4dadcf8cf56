//! Counters, drop reasons and the log lines that go with them.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Instant;

use crate::{Outgoing, Problem, Report};

/// The least time between two log lines about one reason.
const LOG_GAP: Duration = Duration::from_secs(10);
/// How long a problem is shown after its last sign.
const PROBLEM_HOLD: Duration = Duration::from_secs(30);
const MAX_PROBLEMS: usize = 256;

macro_rules! named {
    ($(#[$doc:meta])* $name:ident { $($variant:ident => $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub(crate) enum $name { $($variant,)* }

        impl $name {
            const NAMES: &[&str] = &[$($text,)*];
        }
    };
}

named! {
    /// What is counted.
    Count {
        PacketsSent => "control_packets_sent",
        BytesSent => "control_bytes_sent",
        PacketsReceived => "control_packets_received",
        BytesReceived => "control_bytes_received",
        Hellos => "hellos_sent",
        Tcs => "tcs_sent",
        FastTcs => "fast_tcs_sent",
        Forwarded => "messages_forwarded",
        Duplicates => "duplicate_messages",
        AddressConflicts => "address_conflicts",
        Greetings => "greetings_sent",
        Fetches => "topology_fetches",
        Copies => "broadcast_copies_sent",
        Transfers => "topology_transfers_sent",
        Requests => "route_requests_sent",
        Replies => "route_replies_sent",
        FailedDiscoveries => "failed_discoveries",
    }
}

named! {
    /// Why a control message, or a part of one, was not taken.
    Refusal {
        Malformed => "control_malformed",
        BadAddress => "control_bad_address",
        BadPrefix => "control_bad_prefix",
        NotNeighbor => "control_not_neighbor",
        Dialect => "control_other_dialect",
        Stale => "control_stale",
        MessageRate => "limit_message_rate",
        Nodes => "limit_nodes",
        Neighbors => "limit_neighbors",
        Links => "limit_links",
        Announcements => "limit_announcements",
        Queue => "limit_control_queue",
        Discoveries => "limit_discoveries",
    }
}

named! {
    /// Why a node that is heard cannot be meshed with.
    Trouble {
        OneWay => "one-way",
        Dialect => "dialect",
        DuplicateAddress => "duplicate-address",
        DataPort => "data-port",
    }
}

#[derive(Debug, Default)]
pub(crate) struct Stats {
    counts: [u64; Count::NAMES.len()],
    refusals: [u64; Refusal::NAMES.len()],
    refusal_logs: [Instant; Refusal::NAMES.len()],
    problem_logs: [Instant; Trouble::NAMES.len()],
    problems: BTreeMap<(IpAddr, Trouble), (String, Instant)>,
}

fn may_log(now: Instant, quiet_until: &mut Instant) -> bool {
    let due = now >= *quiet_until;
    if due {
        *quiet_until = now + LOG_GAP;
    }
    due
}

impl Stats {
    pub fn count(&mut self, what: Count) {
        self.counts[what as usize] += 1;
    }

    pub fn received(&mut self, payload: &[u8]) {
        self.count(Count::PacketsReceived);
        self.counts[Count::BytesReceived as usize] += payload.len() as u64;
    }

    pub fn sent(&mut self, datagrams: &[Outgoing]) {
        for Outgoing::Broadcast { payload, .. } | Outgoing::Unicast { payload, .. } in datagrams {
            self.count(Count::PacketsSent);
            self.counts[Count::BytesSent as usize] += payload.len() as u64;
        }
    }

    /// Counts a refusal. Those that a healthy mesh never causes are logged, at a bounded rate.
    pub fn refuse(&mut self, now: Instant, reason: Refusal, subject: impl Display) {
        let index = reason as usize;
        self.refusals[index] += 1;
        let ordinary = matches!(
            reason,
            Refusal::NotNeighbor | Refusal::Stale | Refusal::Dialect
        );
        if !ordinary && may_log(now, &mut self.refusal_logs[index]) {
            let (reason, total) = (Refusal::NAMES[index], self.refusals[index]);
            tracing::warn!(reason, total, "refused control traffic from {subject}");
        }
    }

    /// Notes a sign of a problem, and logs the problem when it is new.
    pub fn problem(
        &mut self,
        now: Instant,
        address: IpAddr,
        trouble: Trouble,
        detail: impl Display,
    ) {
        let until = now + PROBLEM_HOLD;
        if let Some(known) = self
            .problems
            .get_mut(&(address, trouble))
            .filter(|known| known.1 > now)
        {
            known.1 = until;
            return;
        }
        self.problems.retain(|_, known| known.1 > now);
        // The first few are all named; in a crowd the log keeps to its rate.
        if self.problems.len() < 8 || may_log(now, &mut self.problem_logs[trouble as usize]) {
            tracing::warn!("{address} {detail}");
        }
        if self.problems.len() < MAX_PROBLEMS {
            self.problems
                .insert((address, trouble), (detail.to_string(), until));
        }
    }

    pub fn one_way(&mut self, now: Instant, address: IpAddr) {
        let detail = "is heard but does not hear us: check that its firewall lets in UDP ports \
            698 and 6698, and the radio's range";
        self.problem(now, address, Trouble::OneWay, detail);
    }

    pub fn duplicate(&mut self, now: Instant, address: IpAddr) {
        let detail = "is the address of two nodes: give one of them another address, or another \
            main-address";
        self.problem(now, address, Trouble::DuplicateAddress, detail);
    }

    pub fn solved(&mut self, address: IpAddr, trouble: Trouble) {
        self.problems.remove(&(address, trouble));
    }

    /// A report without links.
    pub fn report(&self, now: Instant) -> Report {
        let current = self.problems.iter().filter(|(_, known)| known.1 > now);
        let problem =
            |(&(address, trouble), known): (&(IpAddr, Trouble), &(String, Instant))| Problem {
                address,
                kind: Trouble::NAMES[trouble as usize],
                detail: known.0.clone(),
            };
        Report {
            links: Vec::new(),
            problems: current.map(problem).collect(),
            counters: Count::NAMES.iter().copied().zip(self.counts).collect(),
            drops: Refusal::NAMES.iter().copied().zip(self.refusals).collect(),
        }
    }
}
