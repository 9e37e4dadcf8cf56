//! Host names, and two nodes with one address.

use mpolsr_wire::olsr::HostName;

use crate::net::{Net, address, ms, settings};

fn name(net: &mut Net, node: usize, name: Option<&str>) {
    let now = net.now;
    net.router(node).set_name(now, name.and_then(HostName::new));
    net.run(ms(2000));
}

fn name_known(net: &mut Net, by: usize, of: usize) -> Option<String> {
    let now = net.now;
    let routes = net.router(by).routes(now);
    routes.into_iter().find(|it| it.node == address(of))?.name
}

#[test]
fn a_name_spreads_changes_lasts_and_is_withdrawn() {
    let mut net = Net::up(&[[0, 1, 2, 3]], &[]);
    for given in [Some("kitchen"), Some("porch"), None, Some("attic")] {
        name(&mut net, 3, given);
        assert_eq!(name_known(&mut net, 0, 3).as_deref(), given);
    }
    net.run(ms(4_000_000));
    assert_eq!(name_known(&mut net, 0, 3).as_deref(), Some("attic"));
}

#[test]
fn a_node_that_starts_later_learns_the_names_at_once() {
    for transfer in ["topology-transfer=true", "topology-transfer=false"] {
        let mut net = Net::build(&[[0, 1, 2, 3]], |_| settings("default", &[transfer]));
        (1..4).for_each(|node| net.start(node));
        name(&mut net, 3, Some("kitchen"));
        net.run(ms(60_000));
        net.start(0);
        net.run(ms(10_000));
        assert_eq!(
            name_known(&mut net, 0, 3).as_deref(),
            Some("kitchen"),
            "{transfer}"
        );
    }
}
