//! Each of the papers' mechanisms alone.

use crate::net::{DUAL_CHAIN, Net, address, index, ms, settings};
use crate::traffic::Stream;

/// MP-OLSR as published, with the MAC's failure reports that the papers assume.
fn published(chains: &[impl AsRef<[usize]>], changes: &[&str]) -> Net {
    let mut net = Net::build(chains, |_| settings("mp-olsr", changes)).converged();
    net.mac_reports = true;
    net
}

#[test]
fn route_recovery_finds_a_way_around_the_missing_hop() {
    let lost = |recovery| {
        let mut net = published(&[&[0, 1, 2, 3][..], &[1, 4, 5, 3]], &["paths=1", recovery]);
        net.set_cut(1, 2, true);
        let mut stream = Stream::new(0, 3);
        stream.run(&mut net, ms(100));
        stream.finish(&mut net).lost
    };
    assert_eq!(
        lost("route-recovery=true"),
        1,
        "only the packet that met the failure"
    );
    assert_eq!(lost("route-recovery=false"), 20);
}

/// Nodes 1 and 2 have each just lost their link to 3, and each believes in the other's.
#[test]
fn a_packet_that_loops_without_loop_detection_does_not_with_it() {
    let outcome = |detection| {
        let mut net = published(&[&[0, 1, 3][..], &[1, 2, 3]], &["paths=1", detection]);
        net.set_cut(1, 3, true);
        net.set_cut(2, 3, true);
        let mut stream = Stream::new(0, 3);
        stream.run(&mut net, ms(50));
        net.run(ms(50));
        (
            net.total("ttl_expired"),
            net.total("loop"),
            net.wire(2, 1).carried,
        )
    };
    let (expired, _, bounced) = outcome("loop-detection=false");
    assert!(
        expired > 0 && bounced > 200,
        "{expired} expired after {bounced} bounces"
    );
    let (expired, refused, bounced) = outcome("loop-detection=true");
    assert!(
        expired == 0 && refused > 0 && bounced < 60,
        "{expired}, {refused}, {bounced}"
    );
}

#[test]
fn each_variant_of_link_buffering_saves_more_than_the_one_before() {
    let lost = |variant: &str| {
        let changes = [&format!("link-buffer={variant}")[..], "link-acks=true"];
        let mut net = Net::build(&[[0, 1]], |_| settings("mp-olsr", &changes)).converged();
        let mut stream = Stream::new(0, 1);
        stream.run(&mut net, ms(200));
        net.set_cut(0, 1, true);
        stream.run(&mut net, ms(300));
        net.set_cut(0, 1, false);
        stream.run(&mut net, ms(500));
        stream.finish(&mut net).lost
    };
    let [cleared, buffered, simple, full] = [
        "clearance",
        "buffering",
        "simple-restoration",
        "full-restoration",
    ]
    .map(lost);
    assert!(
        cleared >= 60 && buffered < 15 && simple == buffered - 1 && full == 0,
        "{cleared} {buffered} {simple} {full}"
    );
}

#[test]
fn a_route_error_or_a_returned_packet_moves_the_source_before_any_tc() {
    for (mechanism, lost) in [("route-error=true", 1), ("data-reemission=true", 0)] {
        let (mut net, mut stream) = (published(&DUAL_CHAIN, &[mechanism]), Stream::new(0, 4));
        net.set_cut(2, 3, true);
        stream.run(&mut net, ms(100));
        let now = net.now;
        let paths = net.router(0).paths(now, address(4)).paths;
        let relays: Vec<_> = paths.iter().map(|path| index(path.nodes[1])).collect();
        assert_eq!(relays, [7], "{mechanism}");
        // Periodic TCs from before the failure are still about.
        stream.run(&mut net, ms(15_000));
        assert_eq!(stream.finish(&mut net).lost, lost, "{mechanism}");
    }
}

#[test]
fn a_route_error_serves_hop_by_hop_olsr_too() {
    let lost = |mechanism| {
        let chains = [&[0, 1, 2, 3, 4][..], &[0, 8, 7, 6, 5, 4]];
        let mut net =
            Net::build(&chains, |_| settings("olsr", &[mechanism, "marker=true"])).converged();
        net.mac_reports = true;
        net.set_cut(2, 3, true);
        let mut stream = Stream::new(0, 4);
        stream.run(&mut net, ms(100));
        stream.finish(&mut net).lost
    };
    assert_eq!(lost("route-error=true"), 1);
    assert!(lost("route-error=false") > 10);
}

#[test]
fn the_link_buffer_gives_up_after_the_buffering_time() {
    let (mut net, mut stream) = (Net::up(&[[0, 1, 2]], &[]), Stream::new(0, 2));
    net.set_cut(1, 2, true);
    stream.run(&mut net, ms(1000));
    assert_eq!(stream.finish(&mut net).lost, 200);
    assert_eq!(net.total("buffer_timeout"), 200);
    let now = net.now;
    assert!((0..2).all(|node| net.router(node).status(now).buffered_bytes == 0));
}
