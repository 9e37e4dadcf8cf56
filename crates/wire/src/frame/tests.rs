use std::net::IpAddr;

use super::*;

fn node(last: u8) -> IpAddr {
    [10, 0, 0, last].into()
}

fn sample() -> Vec<u8> {
    let mut frame = vec![0; header_len(3, false)];
    let mut header = Header::trusted(&mut frame[..]);
    header.start(Kind::Data);
    header.set_nodes(&[node(1), node(2), node(3)]);
    header.set_position(1);
    header.set(Flags::PACED, true);
    header.set_answer(Answer::Soon);
    header.set_link_sequence(0x0102_0304);
    header.set_ack(Some(&Ack::new(
        0x0001_fffe,
        0x0708,
        9,
        [Run {
            below: 0,
            length: 5,
        }],
    )));
    header.set_flow(0x1112_1314, 7);
    header.count_repair();
    header.set_path_fields(2, 1500, 0x2122_2324);
    frame
}

/// Released nodes send these bytes, so they may never change.
#[test]
fn the_header_has_the_documented_layout() {
    #[rustfmt::skip]
    let expected = [
        0x10, 0x81, 3, 1,  1, 2, 3, 4,  0xff, 0xfe, 0, 5,  7, 8, 9, 0x21,
        0x11, 0x12, 0x13, 0x14,  0, 0, 0, 7,  0, 0, 0x05, 0xdc,  0x21, 0x22, 0x23, 0x24,
        10, 0, 0, 1,  10, 0, 0, 2,  10, 0, 0, 3,
    ];
    assert_eq!(sample(), expected);
}

#[test]
fn a_piggybacked_acknowledgement_is_completed_across_a_wrap_of_its_low_half() {
    let ack = Header::parse(sample()).unwrap().ack(0x0002_0003).unwrap();
    assert_eq!(ack.largest, 0x0001_fffe);
    assert!(ack.covers(0x0001_fffa) && !ack.covers(0x0001_fff9) && !ack.covers(0x0001_ffff));
}

#[test]
fn a_short_frame_or_a_position_off_the_path_is_refused() {
    let mut frame = sample();
    for length in 0..frame.len() {
        assert_eq!(
            Header::parse(&frame[..length]).err(),
            Some(Error::Truncated)
        );
    }
    for position in [0, 3] {
        frame[3] = position;
        assert!(matches!(Header::parse(&frame), Err(Error::Path { .. })));
    }
}

#[test]
fn an_acknowledgement_keeps_its_gaps_across_a_wrap() {
    let runs = [
        Run {
            below: 0,
            length: 2,
        },
        Run {
            below: 3,
            length: 1,
        },
    ];
    let sent = Ack::new(1, 77, 3, runs);
    let read = Ack::parse(sent.emit(&mut [0; Ack::MAX_LEN])).unwrap();
    assert_eq!(read, sent);
    let covered = [2, 1, 0, u32::MAX, u32::MAX - 1, u32::MAX - 2].map(|n| read.covers(n));
    assert_eq!(covered, [false, true, true, false, true, false]);
}

#[test]
fn notices_read_back_in_both_families() {
    let ipv6: IpAddr = "fd00::1".parse().unwrap();
    for (from, to) in [(node(1), node(2)), (ipv6, ipv6)] {
        let link = LinkReport {
            from,
            to,
            ansn: 65_535,
            withdrawn: true,
        };
        for notice in [
            Notice::LinkDown(link),
            Notice::LinkUp(link),
            Notice::Shortfall,
        ] {
            let mut bytes = Vec::new();
            notice.emit(&mut bytes);
            assert_eq!(Notice::parse(&bytes, from.is_ipv6()), Ok(notice));
        }
    }
    let report = PathReport {
        id: 3,
        offset: 1,
        timestamp: 2,
        delay: 4,
        received: 5,
        age: 6,
        setback: 7,
    };
    let mut body = Vec::new();
    report.emit(&mut body);
    assert_eq!(body.len(), PathReport::LEN);
    assert_eq!(PathReport::all(&body).collect::<Vec<_>>(), [report]);
}
