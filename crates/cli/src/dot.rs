//! `mpolsr topology --dot`: the mesh for Graphviz, drawn as the map draws it.

use std::collections::BTreeMap;
use std::net::IpAddr;

use mpolsr_daemon::client;
use mpolsr_node::status::Topology;
use mpolsr_wire::olsr::HostName;

use crate::failure::Outcome;
use crate::output::print;

pub fn run() -> Outcome {
    let daemon = client::status()?;
    let own = [
        daemon.node.address,
        daemon.ipv6.and_then(|node| node.address),
    ];
    print(&render(&client::topology()?, &own))
}

/// Each link appears once, with the cost of its worse direction. Only addresses, numbers
/// and host names go in, so nothing needs escaping.
fn render(topology: &Topology, own: &[Option<IpAddr>]) -> String {
    let mut dot = String::from(
        "graph mesh {\n  layout=neato overlap=scale outputorder=edgesfirst\n  \
         node [fontname=\"sans-serif\" fontsize=11 style=filled]\n  edge [fontname=\"sans-serif\" fontsize=9 penwidth=1.5]\n",
    );
    for node in &topology.nodes {
        let name = node
            .name
            .clone()
            .filter(|it| it.chars().all(HostName::allows));
        let lines = (name.into_iter().chain([node.address.to_string()]))
            .chain(node.announces.iter().map(ToString::to_string));
        let label = Vec::from_iter(lines).join("\\n");
        let shape = if node.announces.is_empty() {
            "ellipse"
        } else {
            "box"
        };
        let fill = if node.mpolsr {
            "lightsteelblue1"
        } else {
            "white"
        };
        let pen = if own.contains(&Some(node.address)) {
            3
        } else {
            1
        };
        dot += &format!(
            "  \"{}\" [label=\"{label}\" shape={shape} fillcolor={fill} penwidth={pen}]\n",
            node.address
        );
    }
    let mut costs = BTreeMap::new();
    for link in &topology.links {
        let worst = costs
            .entry((link.from.min(link.to), link.from.max(link.to)))
            .or_insert(0.0);
        *worst = link.cost.unwrap_or(f64::INFINITY).max(*worst);
    }
    for ((a, b), cost) in costs {
        let look = match cost {
            ..1.5 => format!("color=seagreen label=\"{cost:.2}\""),
            ..3.0 => format!("color=orange label=\"{cost:.2}\""),
            ..f64::INFINITY => format!("color=red label=\"{cost:.2}\""),
            _ => "color=red style=dashed".into(),
        };
        dot += &format!("  \"{a}\" -- \"{b}\" [{look}]\n");
    }
    dot + "}\n"
}
