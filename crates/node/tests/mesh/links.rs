//! Links that work in part: narrow, long, deaf to broadcasts, closed to frames, or stalling.

use mpolsr_node::status::Neighbor;

use crate::net::{Net, address, ms, settings};
use crate::traffic::Stream;

const DIAMOND: [[usize; 3]; 2] = [[0, 1, 3], [0, 2, 3]];

fn neighbor(net: &mut Net, node: usize, other: usize) -> Neighbor {
    let now = net.now;
    let mut all = net.router(node).neighbors(now).into_iter();
    all.find(|it| it.address == address(other)).unwrap()
}

fn problems(net: &mut Net, node: usize) -> Vec<String> {
    let now = net.now;
    let problems = net.router(node).status(now).problems.into_iter();
    problems.map(|problem| problem.kind).collect()
}

#[test]
fn a_link_that_narrows_at_any_hop_loses_nothing_and_its_limit_is_found() {
    for changes in [&[][..], &["key-file=key"]] {
        for (near, mtu) in [(0, 1300), (1, 640), (2, 1001)] {
            let mut net = Net::up(&[[0, 1, 2, 3]], changes);
            let mut stream = Stream::bulk(0, 3, 2e6);
            stream.run(&mut net, ms(500));
            net.link(near, near + 1, |wire| wire.mtu = Some(mtu));
            stream.run(&mut net, ms(2000));
            stream.finish(&mut net).assert_flawless((changes, near));
            assert_eq!(neighbor(&mut net, near, near + 1).mtu, Some(mtu));
        }
    }
}

#[test]
fn a_link_that_widens_again_is_used_whole() {
    let (mut net, mut stream) = (Net::up(&[[0, 1]], &[]), Stream::bulk(0, 1, 2e5));
    net.link(0, 1, |wire| wire.mtu = Some(900));
    stream.run(&mut net, ms(5000));
    assert_eq!(neighbor(&mut net, 0, 1).mtu, Some(900));
    net.link(0, 1, |wire| wire.mtu = None);
    stream.run(&mut net, ms(65_000));
    assert_eq!(neighbor(&mut net, 0, 1).mtu, Some(1500));
    stream.finish(&mut net).assert_flawless("widened");
}

#[test]
fn a_frame_that_one_link_never_carries_goes_another_way() {
    for (from, to) in [(0, 1), (1, 3), (0, 2), (2, 3)] {
        let mut net = Net::up(&DIAMOND, &[]);
        let mut stream = Stream {
            interval: ms(200),
            ..Stream::new(0, 3)
        };
        // Below the least size that is searched for, so that pieces do not help.
        net.wire(from, to).mtu = Some(250);
        stream.run(&mut net, ms(5000));
        assert_eq!(stream.finish(&mut net).lost, 0, "{from} to {to}");
        assert!(net.total("packets_diverted") > 0, "{from} to {to}");
    }
}

#[test]
fn a_call_takes_two_quick_hops_before_one_long_one() {
    for (delay, is_direct) in [(ms(1), true), (ms(25), false), (ms(150), false)] {
        let mut net = Net::build(&[[0, 1, 2, 0]], |_| settings("default", &[]));
        net.link(0, 2, |wire| wire.delay = delay);
        let (mut net, mut stream) = (net.converged(), Stream::new(0, 2));
        stream.run(&mut net, ms(3000));
        let outcome = stream.finish(&mut net);
        outcome.assert_flawless(delay);
        assert!(outcome.longest_delay < ms(5), "{delay:?}: {outcome:?}");
        assert!(is_direct || net.count(1, "packets_forwarded") >= 600);
    }
}

#[test]
fn a_mesh_stays_whole_across_a_link_that_passes_no_broadcasts() {
    for (forward, backward) in [(true, true), (true, false), (false, true)] {
        let mut net = Net::up(&[[0, 1, 2, 3, 4]], &[]);
        let mut stream = Stream {
            interval: ms(50),
            ..Stream::new(0, 4)
        };
        stream.run(&mut net, ms(1000));
        net.wire(1, 2).unicast_only = forward;
        net.wire(2, 1).unicast_only = backward;
        // Longer than any HELLO or TC is valid.
        stream.run(&mut net, ms(400_000));
        stream.finish(&mut net).assert_flawless((forward, backward));
        assert!(net.total("broadcast_copies_sent") > 0);

        net.link(1, 2, |wire| wire.unicast_only = false);
        net.run(ms(60_000));
        let copies = net.total("broadcast_copies_sent");
        net.run(ms(60_000));
        assert_eq!(net.total("broadcast_copies_sent"), copies);
    }
}

#[test]
fn a_node_whose_data_port_is_closed_is_crossed_as_plain_ip_until_it_opens() {
    for closed in 1..=3 {
        let mut net = Net::build(&[[0, 1, 2, 3]], |_| settings("default", &[]));
        let set = |net: &mut Net, is_closed| {
            let inbound = net.wires.iter_mut().filter(|((_, to), _)| *to == closed);
            inbound.for_each(|(_, wire)| wire.data_port_closed = is_closed);
        };
        set(&mut net, true);
        let (mut net, mut stream) = (net.converged(), Stream::new(0, 3));
        stream.run(&mut net, ms(2000));
        stream.finish(&mut net).assert_flawless(closed);
        assert_eq!(problems(&mut net, closed - 1), ["data-port"]);

        set(&mut net, false);
        net.run(ms(30_000));
        assert!(problems(&mut net, closed - 1).is_empty());
        let before = neighbor(&mut net, closed - 1, closed).frames_sent;
        stream.run(&mut net, ms(1000));
        assert!(neighbor(&mut net, closed - 1, closed).frames_sent >= before + 200);
    }
}

#[test]
fn a_link_that_only_loses_many_packets_is_not_taken_for_a_closed_port() {
    let mut net = Net::build(&[[0, 1]], |_| settings("default", &[]));
    net.link(0, 1, |wire| wire.loss = 0.3);
    let mut net = net.converged();
    for _ in 0..300 {
        net.run(ms(1000));
        assert!(!problems(&mut net, 0).contains(&"data-port".into()));
    }
}

#[test]
fn a_link_that_returns_from_an_outage_is_not_taken_for_a_closed_port() {
    // Some of these outages swallow a sounding, and some begin in one direction.
    for (start, lead) in (0..3000).step_by(100).zip([0, 500].into_iter().cycle()) {
        let mut net = Net::build(&DIAMOND, |_| settings("default", &[]));
        (0..4).for_each(|node| net.start(node));
        net.run(ms(start));
        net.wire(0, 1).cut = true;
        net.run(ms(lead));
        net.set_cut(0, 1, true);
        net.run(ms(4000));
        net.link(0, 1, |wire| (wire.cut, wire.delay) = (false, ms(10)));
        for _ in 0..300 {
            net.run(ms(10));
            let found = [problems(&mut net, 0), problems(&mut net, 1)].concat();
            assert!(!found.contains(&"data-port".into()), "from {start} ms");
        }
    }
}

#[test]
fn a_neighbour_that_stalls_again_and_again_is_suspected_once() {
    let (mut net, mut stream) = (Net::up(&DIAMOND, &[]), Stream::new(0, 3));
    for _ in 0..20 {
        stream.run(&mut net, ms(700));
        let until = net.now + ms(80);
        net.link(0, 1, |wire| wire.stalled_until = until);
    }
    stream.finish(&mut net).assert_flawless("stalls");
    assert_eq!(net.count(0, "links_suspected"), 1);
    assert_eq!(net.total("links_withdrawn"), 0);
}

#[test]
fn no_event_log_ends_on_down_for_a_link_that_is_back() {
    for outage in [60, 400, 3000, 40_000] {
        let mut net = Net::up(&[[0, 1, 2, 5], [0, 3, 4, 5]], &[]);
        let mut stream = Stream::new(0, 5);
        stream.run(&mut net, ms(500));
        net.set_cut(1, 2, true);
        stream.run(&mut net, ms(outage));
        net.set_cut(1, 2, false);
        stream.run(&mut net, ms(20_000));
        for (node, kind) in [(0, "reported-up"), (1, "restored")] {
            let now = net.now;
            let events = net.router(node).events(now).into_iter();
            let of_link = events.filter(|it| (it.from, it.to) == (address(1), address(2)));
            let kinds: Vec<_> = of_link.map(|event| event.kind).collect();
            let last = kinds.last().map(String::as_str);
            assert_eq!(last, Some(kind), "{outage} ms, {node}: {kinds:?}");
        }
    }
}
