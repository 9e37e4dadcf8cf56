//! Recorded datagrams of every kind. Each must mean what it meant and, where the format is
//! written from values, be written as it was.

use mpolsr_wire::frame::{self, Ack, Flags, Kind, Notice, PathReport};
use mpolsr_wire::lsrr::SourceRoute;
use mpolsr_wire::olsr::{
    Beacon, Family, Hello, Hna, Marker, Message, Messages, Mid, Packet, Quality, Tc, Unicast, kind,
};
use mpolsr_wire::ondemand;

use crate::{from_hex, read};

/// More than any recorded body needs, so that none is split.
const ROOM: usize = 1500;
const KINDS: &str = "type-1 type-2 type-3 type-4 type-201 type-202 type-230 type-231 greeting fetch \
    transfer request reply receipt ack probe data link-down link-up feedback shortfall path-probe lsrr";

#[test]
fn every_kind_of_frame_keeps_its_meaning() {
    let recording = read("frames.txt");
    for line in recording.lines() {
        let (frame, meaning) = line.split_once(" = ").unwrap();
        let [port, version, hex] = frame.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let family = if version == "6" {
            Family::V6
        } else {
            Family::V4
        };
        let bytes = from_hex(hex);
        let found = match port {
            "698" => olsr(&bytes, family),
            "6698" => mesh(&bytes, family),
            _ => lsrr(&bytes),
        };
        assert_eq!(found, meaning, "{frame}");
    }
    for kind in KINDS.split(' ') {
        assert!(
            recording.contains(&format!(" {kind} ")),
            "no {kind} is recorded"
        );
    }
}

fn list<T>(items: impl IntoIterator<Item = T>, show: impl FnMut(T) -> String) -> String {
    let shown: Vec<_> = items.into_iter().map(show).collect();
    format!("[{}]", shown.join(", "))
}

fn olsr(bytes: &[u8], family: Family) -> String {
    let packet = Packet::parse(bytes, family).unwrap();
    let (meaning, written) = messages(packet.messages);
    assert_eq!(Packet::encode(packet.sequence, &written), bytes);
    format!("packet {} {meaning}", packet.sequence)
}

fn messages(messages: Messages) -> (String, Vec<u8>) {
    let mut written = Vec::new();
    let meaning = list(messages.map(Result::unwrap), |message| {
        let (header, (meaning, bodies)) = (message.header, body(&message));
        assert_eq!(bodies, [message.body]);
        message.write(&mut written);
        format!(
            "message type-{} from {} number {} ttl {} hops {} for {:?}: {meaning}",
            header.kind,
            header.originator,
            header.sequence,
            header.ttl,
            header.hops,
            header.validity.duration()
        )
    });
    (meaning, written)
}

fn body(message: &Message) -> (String, Vec<Vec<u8>>) {
    let quality = |quality: Quality| format!("{}/{}", quality.lq, quality.nlq);
    match message.header.kind {
        kind @ (kind::HELLO | kind::LQ_HELLO) => {
            let hello = Hello::decode(message).unwrap();
            let entries = list(&hello.entries, |entry| {
                let (link, neighbor) = (entry.link, entry.neighbor);
                format!(
                    "{} {link:?} {neighbor:?} {}",
                    entry.address,
                    quality(entry.quality)
                )
            });
            let (interval, willingness) = (hello.interval.duration(), hello.willingness);
            (
                format!("every {interval:?} willingness {willingness} {entries}"),
                hello.encode(kind, ROOM),
            )
        }
        kind @ (kind::TC | kind::LQ_TC) => {
            let tc = Tc::decode(message).unwrap();
            let links = list(&tc.neighbors, |&(to, link)| {
                format!("{to} {}", quality(link))
            });
            (
                format!("ansn {} complete {} {links}", tc.ansn, tc.complete),
                tc.encode(kind, ROOM),
            )
        }
        kind::MID => {
            let mid = Mid::decode(message).unwrap();
            (format!("{:?}", mid.0), mid.encode(ROOM))
        }
        kind::HNA => {
            let hna = Hna::decode(message).unwrap();
            (format!("{:?}", hna.0), hna.encode(ROOM))
        }
        kind::MARKER => {
            let marker = Marker::decode(message).unwrap();
            let flags = [marker.lists_all, marker.transfers, marker.relays];
            (
                format!(
                    "{flags:?} revision {} boot {}",
                    marker.revision, marker.boot
                ),
                vec![marker.encode()],
            )
        }
        kind::BEACON => {
            let beacon = Beacon::decode(message).unwrap();
            let (boot, digest, news) = (beacon.boot, beacon.digest, beacon.news);
            (
                format!("boot {boot} digest {digest:?} news {news}"),
                vec![beacon.encode()],
            )
        }
        other => panic!("type {other}"),
    }
}

fn mesh(bytes: &[u8], family: Family) -> String {
    match Kind::of(bytes).unwrap() {
        Kind::Control => match ondemand::Message::decode(&bytes[1..], family) {
            Ok(message) => on_demand(&message, &bytes[1..]),
            Err(_) => unicast(&bytes[1..], family),
        },
        Kind::Ack => {
            let parsed = Ack::parse(bytes).unwrap();
            assert_eq!(parsed.emit(&mut [0; Ack::MAX_LEN]), bytes);
            ack(&parsed)
        }
        Kind::Probe => {
            let sequence = frame::probe_sequence(bytes).unwrap();
            assert_eq!(frame::probe(sequence), bytes);
            format!("probe {sequence}")
        }
        _ => routed(bytes),
    }
}

fn unicast(bytes: &[u8], family: Family) -> String {
    let message = Unicast::decode(bytes, family).unwrap();
    assert_eq!(message.encode(), bytes);
    match message {
        Unicast::Greeting(greeting) => format!(
            "greeting from {} heard {} reply {} willingness {} every {:?} for {:?} lq {} boot {}",
            greeting.originator,
            greeting.heard,
            greeting.reply,
            greeting.willingness,
            greeting.interval.duration(),
            greeting.validity.duration(),
            greeting.lq,
            greeting.boot
        ),
        Unicast::Fetch(buckets) => format!("fetch {buckets:?}"),
        Unicast::Transfer(stored) => {
            format!("transfer {}", messages(Messages::new(stored, family)).0)
        }
    }
}

fn on_demand(message: &ondemand::Message, bytes: &[u8]) -> String {
    assert_eq!(message.encode(), bytes);
    match message {
        ondemand::Message::Request(request) => format!(
            "request {} for {} within {} by {:?} broken {:?}",
            request.id, request.target, request.hop_limit, request.route, request.broken
        ),
        ondemand::Message::Reply(reply) => {
            format!(
                "reply {} at {} of {:?}",
                reply.token, reply.sender, reply.route
            )
        }
        ondemand::Message::Receipt(token) => format!("receipt {token}"),
    }
}

fn ack(ack: &Ack) -> String {
    let runs = list(ack.runs(), |run| format!("{}+{}", run.below, run.length));
    format!(
        "ack {} arrival {} delay {} {runs}",
        ack.largest, ack.arrival, ack.delay
    )
}

fn routed(bytes: &[u8]) -> String {
    let header = frame::Header::parse(bytes).unwrap();
    let flags = [
        Flags::RETURNING,
        Flags::RESENT,
        Flags::RESTORED,
        Flags::HOLD,
        Flags::FEEDBACK,
        Flags::PACED,
    ];
    let content = match header.is_notice() {
        true => notice(header.payload(), header.is_ipv6()),
        false => format!("data of {} bytes", header.payload().len()),
    };
    format!(
        "{content} at {} of {:?} frame {} answer {} flags {:?} repairs {} flow {} number {} \
         path {} offset {} time {} with {}",
        header.position(),
        header.nodes().collect::<Vec<_>>(),
        header.link_sequence(),
        header.answer() as u8,
        flags.map(|flag| u8::from(header.has(flag))),
        header.repairs(),
        header.flow(),
        header.flow_sequence(),
        header.path_id(),
        header.path_offset(),
        header.timestamp(),
        header.ack(1 << 16).as_ref().map_or("none".into(), ack)
    )
}

fn notice(payload: &[u8], ipv6: bool) -> String {
    let notice = Notice::parse(payload, ipv6).unwrap();
    let mut written = Vec::new();
    notice.emit(&mut written);
    // A path probe is padded.
    assert!(payload.starts_with(&written));
    let link = |link: frame::LinkReport| {
        format!(
            "{} to {} ansn {} withdrawn {}",
            link.from, link.to, link.ansn, link.withdrawn
        )
    };
    match notice {
        Notice::LinkDown(report) => format!("link-down {}", link(report)),
        Notice::LinkUp(report) => format!("link-up {}", link(report)),
        Notice::Feedback(body) => {
            let reports = list(PathReport::all(body), |path| {
                let counts = [path.offset, path.timestamp, path.delay, path.received];
                format!("{} {counts:?} {} {}", path.id, path.age, path.setback)
            });
            format!("feedback {reports}")
        }
        Notice::Shortfall => "shortfall".into(),
        Notice::PathProbe => "path-probe".into(),
    }
}

fn lsrr(packet: &[u8]) -> String {
    let route = SourceRoute::parse(packet).unwrap().unwrap();
    format!("lsrr passed {:?} ahead {:?}", route.passed(), route.ahead())
}
