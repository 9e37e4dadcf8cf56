use std::time::Duration;

use crate::{Action, Overrides, Router, Scenario, Source, Traffic, shipped};

fn parse(text: &str) -> Scenario {
    Source::inline("test", text)
        .parse(&Overrides::default())
        .unwrap()
}

#[test]
fn shipped_scenarios_are_valid_and_described() {
    assert!(shipped().any(|name| name == "four-relays"));
    for name in shipped() {
        let scenario = Source::open(name).unwrap().parse(&Overrides::default());
        assert!(!scenario.unwrap().description.is_empty(), "{name}");
    }
}

#[test]
fn a_later_link_refines_a_shorthand() {
    let scenario = parse(
        "link = [{ grid = [3, 2], delay = '1ms' }, { between = [1, 4], one-way = true, loss = '10%' }]",
    );
    assert_eq!((scenario.nodes.len(), scenario.links.len()), (6, 14));
    let lossy: Vec<_> = scenario
        .links
        .iter()
        .filter(|link| link.shape.loss > 0.0)
        .collect();
    assert_eq!((lossy.len(), lossy[0].from, lossy[0].to), (1, 1, 4));
    assert_eq!(lossy[0].shape.delay, Duration::from_millis(1));
    assert!(
        scenario.check_link(2, 3, false).is_err(),
        "rows do not wrap"
    );
}

#[test]
fn a_nodes_own_choices_outrank_the_command_line() {
    let text = "nodes = 2\npreset = 'olsr'\nsysctls.net.ipv4.ip_forward = 1\nnode.1 = { router = 'olsrd', preset = 'dsr' }";
    let overrides = Overrides {
        router: Some(Router::Babeld),
        preset: Some("mp-olsr".into()),
        ..Overrides::default()
    };
    let nodes = Source::inline("test", text)
        .parse(&overrides)
        .unwrap()
        .nodes;
    assert_eq!(
        (nodes[0].router, &*nodes[0].preset),
        (Router::Babeld, "mp-olsr")
    );
    assert_eq!((nodes[1].router, &*nodes[1].preset), (Router::Olsrd, "dsr"));
    assert_eq!(nodes[1].sysctls["net.ipv4.ip_forward"], "1");
}

#[test]
fn for_schedules_the_opposite_action() {
    let scenario = parse(
        "link = [{ chain = ['a', 'b'] }]\nevent = [{ at = '1s', kill = 'b', for = '500ms' }]",
    );
    let events: Vec<_> = scenario
        .events
        .iter()
        .map(|event| (event.at.as_millis(), event.action))
        .collect();
    assert_eq!(
        events,
        [(1000, Action::Kill(1)), (1500, Action::Restart(1))]
    );
}

#[test]
fn churn_never_splits_a_ring() {
    let text = "link = [{ chain = [0, 1, 2, 3, 0] }]\nevent = [{ at = '0s', churn = '1s', for = '3s', until = '30s' }]";
    let events = parse(text).events;
    assert_eq!(events.len(), 20);
    for pair in events.chunks(2) {
        assert!(matches!(
            (pair[0].action, pair[1].action),
            (Action::Cut { .. }, Action::Mend { .. })
        ));
    }
    assert_eq!(events, parse(text).events);
    assert_ne!(events, parse(&format!("seed = 2\n{text}")).events);
}

#[test]
fn a_rate_becomes_an_interval_and_the_duration_a_count() {
    let scenario = parse(
        "nodes = 5\nduration = '3s'\nflow = [{ count = 20, start = '1s', size = 1000, rate = '80kbit' }]",
    );
    assert_eq!(scenario.flows.len(), 20);
    for flow in scenario.flows {
        assert_ne!(flow.from, flow.to);
        let interval = Duration::from_millis(100);
        assert_eq!(
            flow.traffic,
            Traffic::Cbr {
                size: 1000,
                interval,
                packets: 20,
                dscp: 0
            }
        );
    }
}

#[test]
fn errors_give_the_line_and_the_cause() {
    for (tail, line, cause) in [
        ("los = '1%'", 3, "`loss`"),
        (
            "[[event]]\nat = '1s'\nkill = 'rely'",
            5,
            "did you mean `relay`",
        ),
        (
            "[[event]]\nat = '1s'\ncut = ['a', 'b']",
            5,
            "no link from a to b",
        ),
        (
            "[[event]]\nat = '1s'\nmend = ['a', 'relay']\nfor = '1s'",
            3,
            "`for` does not go with `mend`",
        ),
        (
            "[[event]]\nat = '1s'\nchurn = '1s'\nuntil = '5s'",
            3,
            "no link to spare",
        ),
        (
            "[[flow]]\nfrom = 'a'\nto = 'b'\ncommand = 'true'",
            3,
            "`command` does not go with",
        ),
        (
            "[[flow]]\nfrom = 'a'\nto = 'b'\naddress = '10.9.9.9'",
            6,
            "neither has nor announces",
        ),
        (
            "[[event]]\nat = '1s'\ncut = ['a', 'relay']\non = 'eth0'",
            6,
            "by wlan0, not",
        ),
        (
            "[[event]]\nat = '1s'\nmove = 'a'\nto = [1, 2]",
            3,
            "a `position`",
        ),
        ("[[route]]\npath = ['a', 'b']", 4, "no link from a to b"),
        (
            "[[route]]\npath = ['a', 'relay']\non = []",
            5,
            "each of the path's",
        ),
        (
            "[[cable]]\nchain = ['a', 'b']\none-way = true",
            3,
            "both ways",
        ),
        ("[node.a]\nchannels = [6, 6]", 4, "each once"),
        ("[sysctls]\n'kernel.panic' = 1", 4, "would change the host"),
        ("[node.c]\nrate = '1mbit'", 3, "no node \"c\""),
        (
            "[[link]]\ngrid = [9999999999, 9999999999]",
            4,
            "at most 20000 nodes",
        ),
    ] {
        let text = format!("[[link]]\nchain = ['a', 'relay', 'b']\n{tail}");
        let error = Source::inline("test", text)
            .parse(&Overrides::default())
            .unwrap_err()
            .0;
        assert!(
            error.contains(&format!("line {line}")) && error.contains(cause),
            "{error}"
        );
    }
}

#[test]
fn every_channel_and_cable_is_a_subnet() {
    let scenario = parse(
        "channels = [1, 6]\nlink = [{ chain = ['a', 'b', 'c'] }]\nnode.c.channels = [6]\n\
         cable = [{ between = ['a', 'b'] }, { between = ['b', 'a'], rate = '1mbit' }]",
    );
    let listed = |node: usize| {
        let own = scenario.nodes[node].interfaces.iter();
        own.map(|own| format!("{} {}", own.name, own.ipv4.unwrap()))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        listed(0),
        [
            "wlan0 10.0.0.1/16",
            "wlan1 10.1.0.1/16",
            "eth0 10.128.0.1/30",
            "eth1 10.128.0.6/30"
        ]
    );
    assert_eq!(listed(2), ["wlan0 10.1.0.3/16"]);
    assert_eq!(scenario.nodes[2].address().to_string(), "10.1.0.3");
    assert_eq!(scenario.segment_links().count(), 2 * (4 + 1));
    assert_eq!(
        parse("cable = [{ chain = [0, 1] }]").nodes[0].interfaces[0].name,
        "eth0"
    );
}

#[test]
fn a_static_route_fills_the_tables_of_plain_hosts_both_ways() {
    let scenario = parse(
        "router = 'none'\nnode.2.router = 'olsrd'\nlink = [{ chain = [0, 1, 2] }]\n\
         cable = [{ between = [0, 1] }]\nroute = [{ path = [0, 1, 2], on = ['eth0', 'wlan0'] }]",
    );
    let hops = scenario.next_hops(&scenario.routes[0]);
    let hops = hops
        .iter()
        .map(|hop| format!("{}: {} via {}", hop.node, hop.destination, hop.gateway));
    assert_eq!(
        hops.collect::<Vec<_>>(),
        [
            "0: 10.0.0.3 via 10.128.0.2",
            "1: 10.0.0.1 via 10.128.0.1",
            "1: 10.0.0.3 via 10.0.0.3"
        ]
    );
}
