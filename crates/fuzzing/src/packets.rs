//! The readers of datagrams. What they accept must read the same once it is written again.

use std::net::{IpAddr, Ipv4Addr};

use mpolsr_wire::frame::{self, Ack, Kind, LinkReport, Notice, PathReport, Piece, Probe, Run};
use mpolsr_wire::ip::{self, PureAck, Summary};
use mpolsr_wire::lsrr::SourceRoute;
use mpolsr_wire::olsr::{
    Beacon, Error, Family, Groups, Header, Hello, HelloEntry, Hna, HostName, HostNames, LinkType,
    Marker, Message, Messages, MetricList, Mid, Mirror, NeighborType, Offers, Packet, Quality, Tc,
    Time, Unicast, kind,
};
use mpolsr_wire::ondemand::{self, Reply, Request};
use mpolsr_wire::{Airtime, LinkMetrics};

const FAMILIES: [Family; 2] = [Family::V4, Family::V6];
/// So much room that nothing is split.
const ROOM: usize = u16::MAX as usize;

fn nodes(family: Family) -> [IpAddr; 3] {
    [1, 2, 3].map(|n| match family {
        Family::V4 => [10, 0, 0, n].into(),
        Family::V6 => [0xfd00, 0, 0, 0, 0, 0, 0, u16::from(n)].into(),
    })
}

/// OLSR packets, and the unicasts between OLSR neighbours.
pub fn olsr(bytes: &[u8]) -> bool {
    let mut valid = false;
    for family in FAMILIES {
        let mut messages = Packet::parse(bytes, family)
            .map(|packet| packet.messages)
            .ok();
        if let Some(mirror) = Mirror::decode(bytes, family) {
            assert_eq!(
                Mirror::decode(&mirror.encode(), family),
                Some(mirror.clone())
            );
            if let Mirror::Copy(copy) = mirror {
                messages = Packet::parse(copy, family).map(|it| it.messages).ok();
            }
        }
        if let Ok(unicast) = Unicast::decode(bytes, family) {
            assert_eq!(
                Unicast::decode(&unicast.encode(), family).as_ref(),
                Ok(&unicast)
            );
            if let Unicast::Transfer(transferred) = unicast {
                messages = Some(Messages::new(transferred, family));
            }
        }
        for message in messages.into_iter().flatten().flatten() {
            let mut written = Vec::new();
            message.write(&mut written);
            assert_eq!(Messages::new(&written, family).next(), Some(Ok(message)));
            if let Ok(first) = rewritten(&message) {
                // The first pass may round a quality, which has two layouts.
                let again = |body: &[u8]| rewritten(&Message { body, ..message });
                let second = again(&first).expect("what we write, we read");
                assert_eq!(again(&second).as_ref(), Ok(&second));
                valid = true;
            }
        }
    }
    valid
}

fn rewritten(message: &Message) -> Result<Vec<u8>, Error> {
    let kind = message.header.kind;
    Ok(match kind {
        kind::HELLO | kind::LQ_HELLO => Hello::decode(message)?.encode(kind, ROOM).concat(),
        kind::TC | kind::LQ_TC => Tc::decode(message)?.encode(kind, ROOM).concat(),
        kind::MID => Mid::decode(message)?.encode(ROOM).concat(),
        kind::HNA => Hna::decode(message)?.encode(ROOM).concat(),
        kind::MARKER => {
            let mut body = Marker::decode(message)?.encode();
            Offers::decode(message).add_to(&mut body);
            if let Some(list) = MetricList::decode(message) {
                let airtimes = list.links.iter().filter_map(|link| link.airtime);
                let mut factors = airtimes.map(Airtime::factor);
                assert!(factors.all(|factor| (1.0..f64::INFINITY).contains(&factor)));
                list.append_to(&mut body, ROOM);
            }
            body
        }
        kind::BEACON => Beacon::decode(message)?.encode(),
        kind::NAMES => HostNames::decode(message)?.encode(),
        kind::GROUPS => Groups::decode(message)?.encode(ROOM),
        other => return Err(Error::Kind(other)),
    })
}

pub fn olsr_seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for [originator, address, far] in FAMILIES.map(nodes) {
        let (link, neighbor, quality) = (LinkType::Symmetric, NeighborType::Mpr, Quality::PERFECT);
        let entries = vec![HelloEntry {
            address,
            link,
            neighbor,
            quality,
        }];
        let hello = Hello {
            interval: Time(5),
            willingness: 3,
            entries,
        };
        let tc = Tc {
            ansn: 1,
            complete: true,
            neighbors: vec![(address, quality), (far, quality)],
        };
        let measured = LinkMetrics {
            airtime: Some(Airtime::NEGLIGIBLE),
            radios: 2,
            ..LinkMetrics::default()
        };
        let (mut marker, links) = (vec![7, 0, 0, 1], vec![measured, LinkMetrics::default()]);
        MetricList { ansn: 1, links }.append_to(&mut marker, ROOM);
        let names = HostNames(Vec::from_iter(HostName::new("kitchen").map(|it| (far, it))));
        for (kind, parts) in [
            (kind::HELLO, hello.encode(kind::HELLO, ROOM)),
            (kind::LQ_HELLO, hello.encode(kind::LQ_HELLO, ROOM)),
            (kind::TC, tc.encode(kind::TC, ROOM)),
            (kind::LQ_TC, tc.encode(kind::LQ_TC, ROOM)),
            (kind::MID, Mid(vec![far]).encode(ROOM)),
            (kind::HNA, Hna(vec![far.into()]).encode(ROOM)),
            (kind::MARKER, vec![vec![7, 0, 0, 1]]),
            (kind::MARKER, vec![marker]),
            (kind::NAMES, vec![names.encode()]),
            (kind::GROUPS, vec![Groups(vec![far]).encode(ROOM)]),
            (kind::BEACON, vec![vec![1, 0, 0, 1, 1, 2, 3, 4]]),
        ] {
            let header = Header {
                kind,
                validity: Time(0x48),
                originator,
                ttl: 9,
                hops: 0,
                sequence: 1,
            };
            let mut message = Vec::new();
            Message {
                header,
                body: &parts.concat(),
            }
            .write(&mut message);
            seeds.extend([
                Packet::encode(1, &message),
                Unicast::Transfer(&message).encode(),
                Mirror::Copy(&Packet::encode(1, &message)).encode(),
            ]);
        }
    }
    seeds
}

/// Route requests and replies.
pub fn on_demand(bytes: &[u8]) -> bool {
    let checked = FAMILIES.map(|family| {
        let message = ondemand::Message::decode(bytes, family);
        message.map(|message| {
            assert_eq!(
                ondemand::Message::decode(&message.encode(), family),
                Ok(message)
            )
        })
    });
    checked.iter().any(Result::is_ok)
}

pub fn on_demand_seeds() -> Vec<Vec<u8>> {
    let messages = FAMILIES.map(nodes).map(|[a, b, target]| {
        let request = Request {
            id: 1,
            hop_limit: 9,
            target,
            route: vec![a, b],
            broken: vec![(a, target)],
        };
        let reply = Reply {
            token: 1,
            sender: 2,
            route: vec![a, b, target],
        };
        [
            ondemand::Message::Request(request),
            ondemand::Message::Reply(reply),
        ]
    });
    messages
        .as_flattened()
        .iter()
        .map(ondemand::Message::encode)
        .collect()
}

/// The dataplane's frames.
pub fn frame(bytes: &[u8]) -> bool {
    if let Some(piece) = Piece::parse(bytes).ok().filter(|_| Piece::is(bytes)) {
        assert!(piece.offset() + piece.bytes.len() <= piece.total.into());
        let mut written = Vec::new();
        piece.emit(&mut written);
        assert!(bytes.starts_with(&written));
        return true;
    }
    if Kind::of(bytes) != Ok(Kind::Bundle) {
        return single(bytes);
    }
    let parts: Vec<_> = frame::unbundle(bytes).map_while(Result::ok).collect();
    let mut written = Vec::new();
    frame::bundle(parts.iter().copied(), &mut written);
    assert!(frame::unbundle(&written).eq(parts.iter().copied().map(Ok)));
    parts.into_iter().filter(|part| single(part)).count() > 0
}

fn single(bytes: &[u8]) -> bool {
    match Kind::of(bytes) {
        Ok(Kind::Ack) => Ack::parse(bytes)
            .map(|ack| assert_eq!(Ack::parse(ack.emit(&mut [0; Ack::MAX_LEN])), Ok(ack)))
            .is_ok(),
        Ok(Kind::Probe) => Probe::parse(bytes)
            .map(|probe| assert_eq!(Probe::parse(&probe.emit()), Ok(probe)))
            .is_ok(),
        Ok(Kind::Compact | Kind::CompactWithAck) => {
            let (mut whole, mut again) = (Vec::new(), Vec::new());
            let keeps_ack = Kind::of(bytes) == Ok(Kind::CompactWithAck);
            frame::expand(bytes, &mut whole).is_ok() && {
                assert!(frame::compact(&whole, keeps_ack, &mut again));
                assert_eq!(again, bytes);
                single(&whole)
            }
        }
        _ => frame::Header::parse(bytes)
            .map(|header| routed(&header, bytes))
            .is_ok(),
    }
}

fn routed(header: &frame::Header<&[u8]>, bytes: &[u8]) {
    let nodes: Vec<IpAddr> = header.nodes().collect();
    assert!(header.position() < nodes.len());
    let mut copy = bytes.to_vec();
    let mut edited = frame::Header::trusted(&mut copy[..]);
    edited.set_nodes(&nodes);
    edited.set_flow(header.flow(), header.flow_sequence());
    edited.set_path_fields(header.path_id(), header.path_offset(), header.timestamp());
    if let Some(ack) = header.ack(header.link_sequence()) {
        edited.set_ack(Some(&ack));
    }
    assert_eq!(copy, bytes);

    if let Ok(notice) = Notice::parse(header.payload(), header.is_ipv6()) {
        let mut written = Vec::new();
        notice.emit(&mut written);
        assert_eq!(Notice::parse(&written, header.is_ipv6()), Ok(notice));
        if let Notice::Feedback(body) = notice {
            assert_eq!(PathReport::all(body).count(), body.len() / PathReport::LEN);
        }
    }
}

pub fn frame_seeds() -> Vec<Vec<u8>> {
    let ack = Ack::new(
        9,
        1,
        1,
        [Run {
            below: 0,
            length: 3,
        }],
    );
    let mut seeds = vec![
        ack.emit(&mut [0; Ack::MAX_LEN]).to_vec(),
        frame::probe(1).to_vec(),
    ];
    for path @ [from, to, _] in FAMILIES.map(nodes) {
        let down = Notice::LinkDown(LinkReport {
            from,
            to,
            ansn: 1,
            withdrawn: true,
        });
        for notice in [down, Notice::Feedback(&[1; PathReport::LEN])] {
            let mut bytes = vec![0; frame::header_len(path.len(), from.is_ipv6())];
            let mut header = frame::Header::trusted(&mut bytes[..]);
            header.start(Kind::Notice);
            header.set_nodes(&path);
            header.set_position(1);
            notice.emit(&mut bytes);
            seeds.push(bytes);
        }
    }
    // Behind a whole header, any bytes make a compact frame's packet.
    for routed in 2..seeds.len() {
        let with_ack = [
            &[Kind::CompactWithAck.byte()],
            &seeds[routed][1..],
            &[0; 16],
        ]
        .concat();
        seeds.push([&[Kind::Compact.byte()], &with_ack[1..8], &with_ack[15..]].concat());
        seeds.push(with_ack);
    }
    let mut bundle = Vec::new();
    frame::bundle(seeds.iter().map(Vec::as_slice), &mut bundle);
    for piece in Piece::split(&bundle, 1, bundle.len() / 2).expect("it takes three") {
        let mut bytes = Vec::new();
        piece.emit(&mut bytes);
        seeds.push(bytes);
    }
    seeds.push(bundle);
    seeds
}

/// IP packets and their source route option.
pub fn ip(bytes: &[u8]) -> bool {
    let summary = Summary::parse(bytes);
    let mut edited = bytes.to_vec();
    ip::decrement_ttl(&mut edited);
    ip::mark_congestion(&mut edited);
    assert_eq!(Summary::parse(&edited).is_ok(), summary.is_ok());
    if let Some(ack) = PureAck::parse(bytes) {
        assert!(ip::heeds_congestion(bytes) && ack.gain_over(&ack).is_none());
    }
    if bytes.len() >= ip::IPV4_HEADER_LEN && bytes[0] == 0x45 {
        assert_eq!(header_sum(&edited), header_sum(bytes));
    }
    if let Ok(Some(route)) = SourceRoute::parse(bytes) {
        if route.apply(bytes, &mut edited).is_ok() {
            assert_eq!(SourceRoute::parse(&edited), Ok(Some(route)));
            assert_eq!(header_sum(&edited), 0);
        }
        if route.remove(bytes, &mut edited).is_ok() {
            let destination = Summary::parse(&edited).map(|summary| summary.destination);
            assert_eq!(destination, Ok(route.destination().into()));
        }
    }
    summary.is_ok()
}

/// The ones' complement sum of an IPv4 header, with both zeros as 0.
fn header_sum(packet: &[u8]) -> u32 {
    let (words, _) = packet[..usize::from(packet[0] & 0x0f) * 4].as_chunks();
    words
        .iter()
        .map(|&word| u32::from(u16::from_be_bytes(word)))
        .sum::<u32>()
        % 0xffff
}

pub fn ip_seeds() -> Vec<Vec<u8>> {
    let udp = [0, 9, 0, 9, 0, 8, 0, 0];
    let ipv4 = [
        &[
            0x45, 2, 0, 28, 0, 1, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 3,
        ][..],
        &udp,
    ]
    .concat();
    let fragment = [17, 0, 0, 1, 0, 0, 0, 7];
    let ipv6 = [
        &[0x60, 0x20, 0, 0, 0, 16, 44, 64][..],
        &[0xfd; 32],
        &fragment,
        &udp,
    ]
    .concat();
    let [passed, ahead @ ..] = [4, 2, 3].map(|n| Ipv4Addr::new(10, 0, 0, n));
    let mut routed = Vec::new();
    let route = SourceRoute::new(&[passed], &ahead).expect("three hops fit");
    route
        .apply(&ipv4, &mut routed)
        .expect("the packet is whole");
    let mut tcp_ack = [&ipv4[..20], &[0; 12], &[0x50, 0x10], &[0; 6]].concat();
    (tcp_ack[3], tcp_ack[9]) = (40, 6);
    vec![ipv4, ipv6, routed, tcp_ack]
}
