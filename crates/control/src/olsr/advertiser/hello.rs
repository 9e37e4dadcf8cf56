//! This node's HELLOs (RFC 3626 section 6.2), and the greetings that stand in for them.

use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::Interface;
use mpolsr_wire::olsr::{
    Beacon, Family, Greeting, Header, Hello, HelloEntry, Message, Packet, Time, kind,
};

use super::Advertiser;
use crate::Config;
use crate::identity::datagram_room;
use crate::olsr::local::Context;
use crate::olsr::neighborhood::Call;
use crate::olsr::outbox::Batch;
use crate::stats::Count;

/// What the rest of the node puts into a HELLO and its beacon.
pub struct HelloContent {
    pub interval: Duration,
    pub entries: Vec<HelloEntry>,
    pub digest: Option<u32>,
    pub news: bool,
}

/// At least three intervals, as NEIGHB_HOLD_TIME is (section 18.3).
fn validity(config: &Config, interval: Duration) -> Time {
    Time::at_least(config.hello_validity.max(interval.saturating_mul(3)))
}

impl Advertiser {
    /// The HELLO of one interface, in parts that fit it, each behind a beacon.
    pub fn hello(
        &mut self,
        cx: &mut Context,
        main: IpAddr,
        interface: &Interface,
        content: HelloContent,
    ) -> Batch {
        let headers = Packet::HEADER_SIZE + 2 * Header::size(Family::of(main)) + Beacon::SIZE;
        let kind = cx.config.dialect.hello_kind();
        let validity = validity(cx.config, content.interval);
        let beacon = Beacon {
            boot: self.boot,
            digest: content.digest,
            news: content.news,
        }
        .encode();
        let hello = Hello {
            interval: Time::at_least(content.interval),
            willingness: cx.config.willingness,
            entries: content.entries,
        };
        let mut batch = Batch::default();
        for body in hello.encode(kind, datagram_room(interface) - headers) {
            let mut unit = Vec::new();
            if cx.config.marker {
                unit.push(Message {
                    header: self.header(main, kind::BEACON, validity, 1),
                    body: &beacon,
                });
            }
            unit.push(Message {
                header: self.header(main, kind, validity, 1),
                body: &body,
            });
            batch.push(&unit);
            cx.stats.count(Count::Hellos);
        }
        batch
    }

    /// `interval` is the time within which our next HELLO comes.
    pub fn greeting(
        &self,
        config: &Config,
        main: IpAddr,
        call: Call,
        interval: Duration,
    ) -> Greeting {
        Greeting {
            heard: call.heard,
            reply: call.reply,
            willingness: config.willingness,
            interval: Time::at_least(interval),
            validity: validity(config, interval),
            lq: call.lq,
            boot: self.boot,
            originator: main,
        }
    }
}
