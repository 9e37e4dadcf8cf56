//! A counter for each thing that happens to a packet, and for each reason to drop one.

macro_rules! named {
    ($(#[$doc:meta])* $set:ident { $($variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $set { $($variant),* }

        impl $set {
            const NAMES: &[&str] = &[$($name),*];
        }
    };
}

named! {
    /// `docs/json.md` explains each name.
    Count {
        Originated = "packets_originated",
        Forwarded = "packets_forwarded",
        Delivered = "packets_delivered",
        BytesOriginated = "bytes_originated",
        BytesForwarded = "bytes_forwarded",
        BytesDelivered = "bytes_delivered",
        SentLsrr = "packets_sent_lsrr",
        SentPlain = "packets_sent_plain",
        Retransmitted = "retransmissions",
        Acks = "acks_sent",
        AcksFiltered = "tcp_acks_filtered",
        Probes = "link_probes_sent",
        Soundings = "airtime_probes_sent",
        MtuProbes = "mtu_probes_sent",
        MacAcknowledged = "mac_reports_acknowledged",
        MacLost = "mac_reports_lost",
        LsrrProbes = "lsrr_probes_sent",
        Feedback = "feedback_sent",
        Suspected = "links_suspected",
        Withdrawn = "links_withdrawn",
        Restored = "packets_restored",
        Repaired = "packets_repaired",
        Diverted = "packets_diverted",
        Returned = "packets_returned",
        Buffered = "packets_buffered",
        RouteErrors = "route_errors_sent",
        Resequenced = "packets_resequenced",
        Late = "packets_late",
        Abandoned = "gaps_abandoned",
        Marked = "ecn_marked",
        Icmp = "icmp_errors_sent",
        FlowOverflow = "flow_overflows",
        MulticastSent = "multicast_sent",
        MulticastRelayed = "multicast_relayed",
        MulticastDelivered = "multicast_delivered",
        MulticastBare = "multicast_bare_copies",
    }
}

named! {
    /// Why a packet was dropped. `docs/json.md` explains each name.
    Reason {
        BadFrame = "malformed_frame",
        BadPacket = "malformed_packet",
        NotNeighbor = "not_neighbor",
        Misrouted = "misrouted",
        NotUnicast = "not_unicast",
        TtlExpired = "ttl_expired",
        NoRoute = "no_route",
        Loop = "loop",
        LinkLost = "link_lost",
        BufferTimeout = "buffer_timeout",
        BufferFull = "buffer_full",
        QueueDelay = "queue_delay",
        RetryLimit = "retry_limit",
        TooBig = "too_big",
        Duplicate = "duplicate",
        SendFailed = "send_failed",
        ForeignSourceRoute = "foreign_source_route",
        DestinationLimit = "destination_limit",
        FlowLimit = "flow_limit",
        LinkLimit = "link_limit",
        Notice = "notice_undeliverable",
        NoMembers = "multicast_no_members",
        MulticastRate = "multicast_rate",
        ForeignTunnel = "multicast_foreign",
    }
}

#[derive(Debug)]
pub struct Counters {
    counts: [u64; Count::NAMES.len()],
    drops: [u64; Reason::NAMES.len()],
}

impl Default for Counters {
    fn default() -> Self {
        Self {
            counts: [0; _],
            drops: [0; _],
        }
    }
}

impl Counters {
    #[inline]
    pub fn count(&mut self, count: Count) {
        self.add(count, 1);
    }

    #[inline]
    pub fn add(&mut self, count: Count, amount: usize) {
        self.counts[count as usize] += amount as u64;
    }

    /// Counts a packet that this node passes on for another.
    #[inline]
    pub fn forwarded(&mut self, bytes: usize) {
        self.count(Count::Forwarded);
        self.add(Count::BytesForwarded, bytes);
    }

    pub fn dropped(&mut self, reason: Reason) {
        self.drops[reason as usize] += 1;
        let limit = match reason {
            Reason::BufferFull => "the buffers are full; max-buffer sets their size",
            Reason::DestinationLimit => "there are too many destinations at once",
            Reason::FlowLimit => "there are too many flows; max-flows sets how many",
            Reason::LinkLimit => "there are too many neighbours",
            Reason::MulticastRate => "link-local multicast exceeds link-local-rate",
            _ => return,
        };
        warn_seldom(self.drops[reason as usize], "dropped", limit);
    }

    /// Counts a packet of a flow that the table had no room for.
    pub fn flow_overflowed(&mut self) {
        self.count(Count::FlowOverflow);
        let count = self.counts[Count::FlowOverflow as usize];
        warn_seldom(count, "not tracked as a flow", "max-flows is reached");
    }

    pub fn counts(&self) -> Vec<(&'static str, u64)> {
        Count::NAMES.iter().copied().zip(self.counts).collect()
    }

    pub fn drops(&self) -> Vec<(&'static str, u64)> {
        Reason::NAMES.iter().copied().zip(self.drops).collect()
    }
}

/// Logs the first packet, the tenth, the hundredth and so on.
fn warn_seldom(count: u64, fate: &str, cause: &str) {
    if count == 10u64.pow(count.ilog10()) {
        tracing::warn!("{count} packets {fate} so far: {cause}");
    }
}
