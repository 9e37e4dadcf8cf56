//! A key costs a mesh none of its recovery.

use crate::net::{DUAL_CHAIN, Net, ms};
use crate::traffic::Stream;

const KEYED: &str = "key-file=any";

#[test]
fn a_cut_costs_nothing_even_when_the_other_path_has_never_been_used() {
    for change in ["scheduler=adaptive", "scheduler=backup", "protocol=smp-dsr"] {
        for near in 0..4 {
            let (mut net, mut stream) = (Net::up(&DUAL_CHAIN, &[KEYED, change]), Stream::new(0, 4));
            stream.run(&mut net, ms(1000));
            let chain = DUAL_CHAIN[usize::from(net.count(1, "packets_forwarded") == 0)];
            net.set_cut(chain[near], chain[near + 1], true);
            stream.run(&mut net, ms(2000));
            let outcome = stream.finish(&mut net);
            outcome.assert_flawless((change, near));
            assert!(outcome.longest_gap < ms(100), "{change}: {outcome:?}");
        }
    }
}

#[test]
fn the_only_relay_may_restart() {
    let (mut net, mut stream) = (Net::up(&[[0, 1, 2]], &[KEYED]), Stream::new(0, 2));
    stream.run(&mut net, ms(500));
    net.start(1);
    stream.run(&mut net, ms(3000));
    let outcome = stream.finish(&mut net);
    outcome.assert_flawless("restart");
    assert!(outcome.longest_gap < ms(2000), "{outcome:?}");
}

#[test]
fn an_on_demand_mesh_is_silent_and_finds_a_route_with_one_request() {
    let mut net = Net::up(&DUAL_CHAIN, &[KEYED, "protocol=smp-dsr"]);
    let carried = |net: &Net| net.wires.values().map(|wire| wire.carried).sum::<u64>();
    assert_eq!(carried(&net), 0);

    let mut stream = Stream::new(0, 4);
    stream.send_one(&mut net);
    let outcome = stream.finish(&mut net);
    outcome.assert_flawless("first packet");
    assert!(outcome.longest_delay < net.hosts[0].settings.control.on_demand.request_timeout);

    net.run(ms(60_000));
    let after_the_flow = carried(&net);
    net.run(ms(3_600_000));
    assert_eq!(carried(&net), after_the_flow);
}
