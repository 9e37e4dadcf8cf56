use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use super::*;

fn host(number: u16) -> IpAddr {
    [10, 0, (number >> 8) as u8, number as u8].into()
}

fn message(kind: u8, body: &[u8]) -> Message<'_> {
    let header = Header {
        kind,
        validity: Time(0x48),
        originator: host(1),
        ttl: 1,
        hops: 0,
        sequence: 1,
    };
    Message { header, body }
}

fn entry(number: u16, neighbor: NeighborType) -> HelloEntry {
    HelloEntry {
        address: host(number),
        link: LinkType::Symmetric,
        neighbor,
        quality: Quality::PERFECT,
    }
}

#[test]
fn times_round_to_their_neighbors_in_the_format() {
    for byte in 0..=u8::MAX {
        let span = Time(byte).duration();
        assert_eq!(
            (Time::at_most(span), Time::at_least(span)),
            (Time(byte), Time(byte))
        );
    }
    let span = Duration::from_secs(300);
    assert_eq!(Time::at_most(span), Time(0x2C));
    assert_eq!(Time::at_least(span).duration(), Duration::from_secs(304));
    assert_eq!(Time::at_least(Duration::from_millis(1999)), Time(0x05));
    assert_eq!(Time::at_most(Duration::ZERO), Time::SHORTEST);
    assert_eq!(Time::at_least(Duration::MAX), Time(0xFF));
}

#[test]
fn a_hello_has_the_bytes_that_olsrd_expects() {
    let hello = Hello {
        interval: Time(0x05),
        willingness: 3,
        entries: vec![entry(2, NeighborType::Symmetric)],
    };
    let mut messages = Vec::new();
    message(kind::LQ_HELLO, &hello.encode(kind::LQ_HELLO, 1400)[0]).write(&mut messages);
    let expected: [&[u8]; 4] = [
        &[0, 32, 0, 7],
        &[201, 0x48, 0, 28, 10, 0, 0, 1, 1, 0, 0, 1],
        &[0, 0, 5, 3],
        &[6, 0, 0, 12, 10, 0, 0, 2, 255, 255, 254, 254],
    ];
    assert_eq!(Packet::encode(7, &messages), expected.concat());
}

#[test]
fn either_half_of_the_quality_bytes_gives_the_same_cost() {
    for (lq, nlq) in (26..=255).flat_map(|lq| [(lq, 26), (lq, 200), (255, lq)]) {
        let quality = Quality::new(lq, nlq);
        let [a, b, c, d] = quality.to_bytes();
        for bytes in [[a, b, 0, 0], [0, 0, c, d], [a, b, c, d]] {
            assert_eq!(Quality::from_bytes(bytes), quality);
        }
    }
    assert_eq!(Quality::PERFECT.cost(), Some(1024));
    assert_eq!(Quality::from_bytes([0, 0, 255, 255]).cost(), Some(102));
    assert_eq!(Quality::from_bytes([24, 255, 0, 0]).cost(), None);
    assert_eq!(Quality::from_bytes([0, 0, 24, 254]).cost(), None);
}

#[test]
fn split_messages_fit_and_lose_nothing() {
    let types = [NeighborType::Symmetric, NeighborType::Mpr];
    let entries: Vec<_> = (0..500)
        .map(|number| entry(number, types[usize::from(number / 300)]))
        .collect();
    let neighbors: Vec<_> = entries
        .iter()
        .map(|entry| (entry.address, entry.quality))
        .collect();
    for (hello_kind, tc_kind) in [(kind::HELLO, kind::TC), (kind::LQ_HELLO, kind::LQ_TC)] {
        let hellos = Hello {
            interval: Time(5),
            willingness: 3,
            entries: entries.clone(),
        }
        .encode(hello_kind, 500);
        let read = hellos
            .iter()
            .flat_map(|body| Hello::decode(&message(hello_kind, body)).unwrap().entries);
        assert_eq!(read.collect::<Vec<_>>(), entries);
        let tcs = Tc {
            ansn: 9,
            complete: true,
            neighbors: neighbors.clone(),
        }
        .encode(tc_kind, 500);
        let read: Vec<_> = tcs
            .iter()
            .map(|body| Tc::decode(&message(tc_kind, body)).unwrap())
            .collect();
        assert!(read.iter().all(|tc| tc.ansn == 9 && !tc.complete));
        assert_eq!(
            read.into_iter()
                .flat_map(|tc| tc.neighbors)
                .collect::<Vec<_>>(),
            neighbors
        );
        assert!(hellos.iter().chain(&tcs).all(|body| body.len() <= 500));
    }
}

#[test]
fn impossible_sizes_are_named() {
    let first_error = |datagram: &[u8]| {
        Packet::parse(datagram, Family::V4)?
            .messages
            .try_for_each(|message| message.map(drop))
    };
    let sized = |size| Packet::encode(0, &[2, 0, 0, size, 10, 0, 0, 1, 1, 0, 0, 1, 0, 0, 0, 0]);
    assert_eq!(first_error(&sized(16)), Ok(()));
    assert_eq!(first_error(&sized(16)[..19]), Err(Error::PacketLength));
    assert_eq!(first_error(&sized(0)), Err(Error::MessageSize));
    assert_eq!(first_error(&sized(14)), Err(Error::MessageSize));
    assert_eq!(first_error(&sized(20)), Err(Error::Truncated));
    assert_eq!(
        Hello::decode(&message(kind::HELLO, &[0, 0, 5, 3, 6, 0, 0, 0])),
        Err(Error::BlockSize)
    );
}

/// Every occurrence of each of tshark's fields in one packet, without the `olsr.` before its name.
#[derive(Debug, Default, PartialEq)]
struct Fields(BTreeMap<String, Vec<String>>);

const FIELDS: &str = "packet_seq_num message_type vtime origin_addr origin6_addr ttl hop_count \
    message_seq_num htime willingness ansn neighbor_addr neighbor6_addr lq nlq interface_addr \
    interface6_addr network_addr network6_addr";

impl Fields {
    fn add(&mut self, name: &str, value: impl ToString) {
        self.0
            .entry(name.into())
            .or_default()
            .push(value.to_string());
    }

    fn address(&mut self, name: &str, address: IpAddr) {
        self.add(
            &format!("{name}{}_addr", if address.is_ipv6() { "6" } else { "" }),
            address,
        );
    }

    fn neighbor(&mut self, kind: u8, address: IpAddr, quality: Quality) {
        self.address("neighbor", address);
        if matches!(kind, kind::LQ_HELLO | kind::LQ_TC) {
            self.add("lq", quality.lq);
            self.add("nlq", quality.nlq);
        }
    }

    fn message(&mut self, message: &Message) -> Result<(), Error> {
        let header = message.header;
        self.add("message_type", header.kind);
        self.add("vtime", header.validity.duration().as_secs_f64());
        self.address("origin", header.originator);
        self.add("ttl", header.ttl);
        self.add("hop_count", header.hops);
        self.add("message_seq_num", header.sequence);
        match header.kind {
            kind::HELLO | kind::LQ_HELLO => {
                let hello = Hello::decode(message)?;
                self.add("htime", hello.interval.duration().as_secs_f64());
                self.add("willingness", hello.willingness);
                hello
                    .entries
                    .iter()
                    .for_each(|entry| self.neighbor(header.kind, entry.address, entry.quality));
            }
            kind::TC | kind::LQ_TC => {
                let tc = Tc::decode(message)?;
                self.add("ansn", tc.ansn);
                tc.neighbors
                    .iter()
                    .for_each(|&(address, quality)| self.neighbor(header.kind, address, quality));
            }
            kind::MID => Mid::decode(message)?
                .0
                .iter()
                .for_each(|&alias| self.address("interface", alias)),
            kind::HNA => Hna::decode(message)?
                .0
                .iter()
                .for_each(|network| self.address("network", network.addr())),
            other => panic!("unexpected message type {other}"),
        }
        Ok(())
    }
}

/// Each packet of a capture, with the fields that tshark reads in it.
fn dissect(capture: &Path) -> Vec<(Vec<u8>, Family, Fields)> {
    let mut tshark = Command::new("tshark");
    tshark
        .arg("-r")
        .arg(capture)
        .args(["-Y", "olsr", "-Tfields", "-eudp.payload", "-eipv6.src"]);
    tshark.args(FIELDS.split(' ').map(|field| format!("-eolsr.{field}")));
    let output = tshark.output().expect("this test needs tshark");
    let packet = |line: &str| {
        let mut columns = line.split('\t');
        let hex = columns.next().unwrap().replace(':', "");
        let bytes = (0..hex.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap());
        let family = if columns.next().unwrap().is_empty() {
            Family::V4
        } else {
            Family::V6
        };
        let mut fields = Fields::default();
        for (name, column) in FIELDS.split(' ').zip(columns) {
            column
                .split_terminator(',')
                .for_each(|value| fields.add(name, value));
        }
        // tshark 4.0 gives up on a packet at its first IPv6 HNA entry.
        if family == Family::V6 && fields.0["message_type"].contains(&kind::HNA.to_string()) {
            fields.add("cut_short", true);
        }
        (bytes.collect(), family, fields)
    };
    String::from_utf8(output.stdout)
        .unwrap()
        .lines()
        .map(packet)
        .collect()
}

#[test]
#[ignore = "needs ../shared/data: use tools/test"]
fn captures_of_olsrd_decode_as_in_tshark() {
    let captures = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../../shared/data/captures")
        .read_dir()
        .expect("../shared/data/captures is absent");
    for capture in captures.map(|entry| entry.unwrap().path()) {
        let packets = dissect(&capture);
        assert!(!packets.is_empty(), "{capture:?}");
        for (datagram, family, mut expected) in packets {
            let packet = Packet::parse(&datagram, family).unwrap();
            let mut fields = Fields::default();
            fields.add("packet_seq_num", packet.sequence);
            packet
                .messages
                .for_each(|message| fields.message(&message.unwrap()).unwrap());
            // tshark knows only the layout of etx_ff, and reads zeros in that of etx_ffeth.
            for name in ["lq", "nlq"] {
                if expected
                    .0
                    .get(name)
                    .is_some_and(|values| values.iter().all(|value| value == "0"))
                {
                    assert_eq!(
                        expected.0.remove(name).map(|values| values.len()),
                        fields.0.remove(name).map(|values| values.len())
                    );
                }
            }
            if expected.0.remove("cut_short").is_some() {
                fields.0.retain(|name, values| {
                    values.truncate(expected.0.get(name).map_or(0, Vec::len));
                    !values.is_empty()
                });
            }
            assert_eq!(fields, expected, "{capture:?}");
        }
    }
}

#[test]
fn a_smart_gateway_reads_as_a_default_route() {
    let body = [0, 0, 0, 0, 0, 7, 4, 4, 10, 175, 220, 0, 255, 255, 255, 0];
    let expected = ["0.0.0.0/0", "10.175.220.0/24"].map(|text| text.parse().unwrap());
    assert_eq!(
        Hna::decode(&message(kind::HNA, &body)),
        Ok(Hna(expected.to_vec()))
    );
}
