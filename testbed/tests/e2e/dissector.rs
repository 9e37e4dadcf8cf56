//! The Wireshark dissector reads what the wire crate writes and what daemons send.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use etherparse::PacketBuilder;
use mpolsr_wire::frame::{
    self, Ack, Flags, Header, Kind, LinkReport, Notice, PathReport, Piece, Probe, Run,
};
use mpolsr_wire::multicast::{Branch, Tunnel};
use mpolsr_wire::olsr::{self, Greeting, Marker, MetricList, Mirror, Time, Unicast};
use mpolsr_wire::ondemand::{Message, Reply, Request};
use mpolsr_wire::{Airtime, LinkDelay, LinkMetrics};

use crate::harness::*;

const SCRIPT: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../tools/wireshark/mpolsr.lua"
);

/// A line for each packet that matches, with `fields` between tabs.
fn dissect(pcap: &Path, filter: &str, fields: &[&str]) -> Vec<String> {
    let mut command = Command::new("tshark");
    command.args([
        "-X",
        &format!("lua_script:{SCRIPT}"),
        "-Y",
        filter,
        "-T",
        "fields",
        "-nr",
    ]);
    command
        .arg(pcap)
        .args(fields.iter().flat_map(|field| ["-e", field]));
    stdout(command.output().unwrap())
        .lines()
        .map(String::from)
        .collect()
}

fn udp(from: IpAddr, to: IpAddr, port: u16, payload: &[u8]) -> Vec<u8> {
    let builder = match (from, to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), 64),
        (IpAddr::V6(from), IpAddr::V6(to)) => PacketBuilder::ipv6(from.octets(), to.octets(), 64),
        _ => unreachable!(),
    };
    let mut packet = Vec::new();
    builder.udp(port, port).write(&mut packet, payload).unwrap();
    packet
}

/// A capture of datagrams for port 6698.
fn capture(nodes: &[IpAddr], datagrams: impl Iterator<Item = Vec<u8>>) -> tempfile::NamedTempFile {
    const RAW_IP: u32 = 101;
    let mut pcap = [0xa1b2_c3d4, 0x0002_0004, 0, 0, 65_535, RAW_IP]
        .map(u32::to_be_bytes)
        .concat();
    for datagram in datagrams {
        let packet = udp(nodes[0], nodes[1], 6698, &datagram);
        pcap.extend(
            [0, 0, packet.len() as u32, packet.len() as u32]
                .map(u32::to_be_bytes)
                .concat(),
        );
        pcap.extend(packet);
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, pcap).unwrap();
    file
}

fn routed(kind: Kind, nodes: &[IpAddr], payload: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; frame::header_len(nodes.len(), nodes[0].is_ipv6())];
    let mut header = Header::trusted(&mut bytes[..]);
    header.start(kind);
    header.set_nodes(nodes);
    header.set_position(1);
    header.set(Flags::RESENT, true);
    header.set_answer(frame::Answer::Late);
    header.set_link_sequence(7);
    header.set_ack(Some(&Ack::new(
        900,
        31,
        2,
        [Run {
            below: 0,
            length: 5,
        }],
    )));
    header.set_flow(0xabc, 41);
    header.set_path_fields(3, 5000, 123_456);
    header.count_repair();
    [&bytes, payload].concat()
}

fn bundle(parts: &[&[u8]]) -> Vec<u8> {
    let mut bytes = Vec::new();
    frame::bundle(parts.iter().copied(), &mut bytes);
    bytes
}

fn padded_probe(sequence: u32, late: bool) -> Vec<u8> {
    let probe = Probe {
        sequence,
        extended: true,
        late,
    };
    [&probe.emit()[..], &[0; 40]].concat()
}

/// A marker whose three links are unmeasured, negligible, and of 1024 µs, which is code 66.
fn marker(header: olsr::Header) -> Vec<u8> {
    let marker = Marker {
        lists_all: true,
        transfers: false,
        relays: true,
        revision: 4,
        boot: 0xb007,
    };
    let slow = Airtime::of(Duration::from_micros(1024));
    let links = [None, Some(Airtime::NEGLIGIBLE), Some(slow)].map(|airtime| LinkMetrics {
        airtime,
        ..LinkMetrics::default()
    });
    let mut links = Vec::from(links);
    links[1].delay = LinkDelay::of(Duration::from_millis(300));
    (links[2].is_closed, links[2].radios) = (true, 0b101);
    let mut body = marker.encode();
    MetricList { ansn: 321, links }.append_to(&mut body, usize::MAX);
    let header = olsr::Header {
        kind: olsr::kind::MARKER,
        ..header
    };
    let (body, mut bytes) = (&body[..], Vec::new());
    olsr::Message { header, body }.write(&mut bytes);
    bytes
}

fn tunnel(nodes: &[IpAddr]) -> Vec<u8> {
    let branch = |depth| Branch {
        node: nodes[1 + usize::from(depth)],
        depth,
        is_member: true,
    };
    let tunnel = Tunnel {
        tree: &[0, 1].map(branch),
        repairs: 2,
        packet: &udp(nodes[0], nodes[2], 4000, b"hello"),
    };
    let mut outer = Vec::new();
    assert!(tunnel.emit(nodes[0], &mut Vec::new(), &mut outer));
    outer
}

/// A datagram of each kind, and a display filter that only its right reading satisfies.
/// In a filter, `@` stands for the `6` that ends the names of IPv6 fields.
fn samples(nodes: &[IpAddr]) -> Vec<(Vec<u8>, String)> {
    let [a, b, c] = nodes[..] else { unreachable!() };
    let notice = |notice: Notice| {
        let mut payload = Vec::new();
        notice.emit(&mut payload);
        routed(Kind::Notice, nodes, &payload)
    };
    let control = |payload: Vec<u8>| [vec![Kind::Control.byte()], payload].concat();
    let data = routed(Kind::Data, nodes, &udp(a, c, 4000, b"hello"));
    let link = LinkReport {
        from: b,
        to: c,
        ansn: 77,
        withdrawn: true,
    };
    let mut reports = Vec::new();
    PathReport {
        id: 1,
        offset: 2,
        timestamp: 3,
        delay: 4,
        received: 5,
        age: 6,
        setback: 7,
    }
    .emit(&mut reports);
    let runs = [
        Run {
            below: 0,
            length: 3,
        },
        Run {
            below: 5,
            length: 2,
        },
    ];
    let mut ack = Ack::new(70_000, 9, 1, runs);
    ack.extended = true;
    let ack = ack.emit(&mut [0; Ack::MAX_LEN]).to_vec();
    let compact = |keeps_ack| {
        let mut short = Vec::new();
        assert!(frame::compact(&data, keeps_ack, &mut short));
        short
    };
    let tombstone = routed(Kind::Data, nodes, &[]);
    let bundled = bundle(&[&data, &tombstone, &notice(Notice::PathProbe), &ack]);
    let (interval, validity) = (Time(5), Time(0x48));
    let greeting = Greeting {
        heard: true,
        reply: false,
        willingness: 3,
        interval,
        validity,
        lq: 200,
        boot: 9,
        originator: a,
    };
    let header = olsr::Header {
        kind: olsr::kind::MID,
        validity,
        originator: c,
        ttl: 1,
        hops: 0,
        sequence: 555,
    };
    let mut stored = Vec::new();
    olsr::Message { header, body: &[] }.write(&mut stored);
    // tshark 4.0 reads past the end of an IPv6 message of a type that it does not know.
    let marked = [marker(header), stored.clone()].concat();
    let request = Request {
        id: 12,
        hop_limit: 8,
        target: c,
        route: vec![a],
        broken: vec![(b, c)],
    };
    let reply = Reply {
        token: 99,
        sender: 2,
        route: nodes.to_vec(),
    };
    let mut pieces = Vec::new();
    let split = Piece::split(&[0xaa; 100], 8, 50).unwrap();
    split.for_each(|piece| piece.emit(&mut pieces));
    let packet = [&[0, 4 + stored.len() as u8, 0, 1][..], &stored].concat();
    let encrypted = |nonce| [&[0x1c, 1, 2, 3, 0, 0, 0, nonce][..], &[0xee; 40]].concat();
    let challenge = [&[0x19, 1][..], &[0; 16], &[1, 2, 3], &[0; 16]].concat();
    let header_fields = "link_seq == 7 && flags.resent == 1 && flags.paced == 0 && ack.low == 900 && ack.length == 5 \
        && flags.answer == 2 && path_id == 3 && repairs == 1 && flow == 0xabc && flow_seq == 41 && path_offset == 5000 && timestamp == 123456";
    vec![
        (
            data.clone(),
            format!("{header_fields} && next@ == {b} && node@ == {c} && udp.port == 4000"),
        ),
        (data.repeat(3), "count(mpolsr.kind) == 3".into()),
        (
            compact(true),
            format!("kind == 7 && {header_fields} && udp.port == 4000"),
        ),
        (
            [compact(false).repeat(2), bundle(&[&compact(false)])].concat(),
            "kind == 6 && count(mpolsr.flow) == 3 && flow_seq == 41 && udp.port == 4000".into(),
        ),
        (tombstone, "kind == 0".into()),
        (
            ack,
            "ack.largest == 70000 && ack.below == 5 && ack.length == 2 && extended == 1".into(),
        ),
        (
            frame::probe(19).into(),
            "kind == 2 && link_seq == 19 && extended == 0 && probe.late == 0".into(),
        ),
        (
            padded_probe(20, true),
            "extended == 1 && probe.late == 1 && len(mpolsr.probe.padding) == 40".into(),
        ),
        (
            [padded_probe(20, true), padded_probe(21, false)].concat(),
            "count(mpolsr.probe.padding) == 2 && link_seq == 21 && probe.late == 0".into(),
        ),
        (
            bundled.clone(),
            "kind == 5 && count(mpolsr.kind) == 5 && udp.port == 4000 && notice == 5 && ack.largest == 70000".into(),
        ),
        (
            bundled.repeat(2),
            "count(mpolsr.kind) == 10 && count(mpolsr.bundle.length) == 8".into(),
        ),
        (
            control(Unicast::Transfer(&marked).encode()),
            format!(
                "marker.originator@ == {c} && marker.transfers == 0 && marker.boot == 0xb007 && marker.ansn == 321 \
                && count(mpolsr.marker.airtime) == 3 && marker.airtime == 1 && marker.airtime == 66 \
                && marker.delay == 30 && marker.closed == 1 && marker.radios == 5"
            ),
        ),
        (
            notice(Notice::LinkDown(link)),
            format!("notice == 1 && link.ansn == 77 && link.withdrawn == 1 && link.to@ == {c}"),
        ),
        (
            notice(Notice::LinkUp(link)),
            format!("notice == 2 && link.from@ == {b}"),
        ),
        (
            notice(Notice::Feedback(&reports)),
            "feedback.delay == 4 && feedback.setback == 7".into(),
        ),
        (notice(Notice::Shortfall), "notice == 4".into()),
        (notice(Notice::PathProbe), "notice == 5".into()),
        (
            control(Unicast::Greeting(greeting).encode()),
            format!("greeting.heard == 1 && greeting.lq == 200 && greeting.originator@ == {a}"),
        ),
        (
            pieces,
            "count(mpolsr.piece.index) == 3 && piece.total == 100 && piece.datagram == 8".into(),
        ),
        (
            control(Mirror::Request(greeting).encode()),
            "greeting.copies == 1 && greeting.heard == 1".into(),
        ),
        (
            control(Mirror::Copy(&packet).encode()),
            "control == 4 && olsr.message_seq_num == 555".into(),
        ),
        (
            control(Unicast::Fetch(vec![1, 0xfeed]).encode()),
            "fetch.hash == 0xfeed".into(),
        ),
        (
            control(Unicast::Transfer(&stored).encode()),
            "control == 3 && olsr.message_seq_num == 555".into(),
        ),
        (
            control(Message::Request(request).encode()),
            format!("request.id == 12 && link.from@ == {b} && node@ == {a}"),
        ),
        (
            control(Message::Reply(reply).encode()),
            format!("reply.sender == 2 && reply.token == 99 && next@ == {b}"),
        ),
        (
            [encrypted(4), encrypted(5)].concat(),
            "secure.nonce == 4 && secure.nonce == 5".into(),
        ),
        (
            control(Message::Receipt(99).encode()),
            "control == 18 && reply.token == 99".into(),
        ),
        (
            routed(Kind::Data, nodes, &tunnel(nodes)),
            "tree.nodes == 1 && tree.repairs == 2 && tree.depth == 1 && udp.port == 4000".into(),
        ),
        (challenge, "kind == 9 && secure.session == 01:02:03".into()),
    ]
}

fn full_filter(short: &str, ipv6: bool) -> String {
    let foreign = |term: &str| {
        ["udp.", "olsr.", "count(", "len("]
            .iter()
            .any(|start| term.starts_with(start))
    };
    let terms = short.split(" && ").map(|term| {
        if foreign(term) {
            term.into()
        } else {
            format!("mpolsr.{term}")
        }
    });
    terms
        .collect::<Vec<_>>()
        .join(" && ")
        .replace('@', if ipv6 { "6" } else { "" })
}

const FAULTY: &str = "mpolsr.malformed || _ws.malformed || _ws.lua.error";

#[test]
fn every_message_reads_back_in_both_families() {
    for texts in [
        ["10.0.0.1", "10.0.0.2", "10.0.0.3"],
        ["fd00::1", "fd00::2", "fd00::3"],
    ] {
        let nodes: [IpAddr; 3] = texts.map(|text| text.parse().unwrap());
        let samples = samples(&nodes);
        let pcap = capture(&nodes, samples.iter().map(|(datagram, _)| datagram.clone()));
        let filters = (1..).zip(&samples).map(|(number, (_, short))| {
            format!(
                "(frame.number == {number} && {})",
                full_filter(short, nodes[0].is_ipv6())
            )
        });
        let filter = format!(
            "!({FAULTY}) && ({})",
            filters.collect::<Vec<_>>().join(" || ")
        );
        let all: Vec<_> = (1..=samples.len())
            .map(|number| number.to_string())
            .collect();
        assert_eq!(dissect(pcap.path(), &filter, &["frame.number"]), all);
    }
}

#[test]
fn damaged_datagrams_are_marked_and_never_break_the_script() {
    let nodes: [IpAddr; 3] = [1, 2, 3].map(|host| [10, 0, 0, host].into());
    let damaged = samples(&nodes).into_iter().flat_map(|(whole, _)| {
        (1..whole.len()).flat_map(move |at| {
            let mut flipped = whole.clone();
            flipped[at] ^= 0xff;
            [whole[..at].to_vec(), flipped]
        })
    });
    let pcap = capture(&nodes, damaged);
    let lines = dissect(
        pcap.path(),
        "mpolsr.malformed || _ws.lua.error",
        &["_ws.lua.error", "_ws.expert.message"],
    );
    assert!(lines.len() > 100, "{lines:?}");
    assert_eq!(lines.iter().find(|line| !line.starts_with('\t')), None);
}

#[test]
fn a_bad_part_is_marked_and_the_others_of_its_bundle_are_read() {
    let nodes: [IpAddr; 2] = [1, 2].map(|host| [10, 0, 0, host].into());
    let probe = frame::probe(19);
    let datagrams = [
        bundle(&[&bundle(&[&frame::probe(1)]), &probe]),
        bundle(&[&[Kind::Control.byte(), 18, 0, 99], &probe]),
        [bundle(&[&probe]), vec![0, 8, Kind::Probe.byte()]].concat(),
    ];
    let pcap = capture(&nodes, datagrams.into_iter());
    let lines = dissect(pcap.path(), "mpolsr.malformed", &["mpolsr.link_seq"]);
    assert_eq!(lines, ["19"; 3]);
}

/// The kinds of frame that two daemons exchange while one pings the other.
fn kinds_sent(options: impl Fn(&mpolsr_testbed::Host) -> Vec<String>, inner: &str) -> BTreeSet<u8> {
    let [a, b] = hosts(["a", "b"]);
    cable((&a, "mesh0", "10.0.0.1/24"), (&b, "mesh0", "10.0.0.2/24"));
    let capture = Capture::start(&a, "mesh0", "udp");
    let options = options(&a);
    let args: Vec<_> = std::iter::once("mesh0")
        .chain(options.iter().map(String::as_str))
        .collect();
    let _daemons = [&a, &b].map(|host| daemon(host, &args));
    eventually("the daemon carries a ping", || {
        pings(&a, "10.0.0.2", &[])
            && json(&a, &["paths", "10.0.0.2"])["paths"][0]["packets"].as_u64() > Some(2)
    });
    let pcap = capture.finish();
    let lines = dissect(
        &pcap,
        "udp",
        &[
            "frame.protocols",
            "mpolsr.kind",
            "mpolsr.malformed",
            "_ws.malformed",
            "_ws.lua.error",
        ],
    );
    assert_eq!(lines.iter().find(|line| !line.ends_with("\t\t\t")), None);
    assert!(lines.iter().any(|line| line.contains(inner)), "{lines:#?}");
    let kinds = lines
        .iter()
        .flat_map(|line| line.split('\t').nth(1).unwrap().split(','));
    kinds.filter_map(|kind| kind.parse().ok()).collect()
}

#[test]
fn an_open_mesh_is_read_down_to_the_ping() {
    let kinds = kinds_sent(|_| Vec::new(), "mpolsr:ip:icmp");
    assert!(kinds.is_superset(&[0, 3].into()), "{kinds:?}");
}

#[test]
fn a_keyed_mesh_is_read_as_far_as_it_can_be() {
    let keyed = |host: &mpolsr_testbed::Host| {
        let key = host.sandbox().file("mesh.key").display().to_string();
        stdout(mpolsr(&["keygen", &key]).output().unwrap());
        vec!["--key-file".into(), key]
    };
    let kinds = kinds_sent(keyed, "mpolsr:olsr");
    assert!(
        kinds.is_superset(&[8, 10, 11, 12].into()) && !kinds.contains(&0),
        "{kinds:?}"
    );
}
