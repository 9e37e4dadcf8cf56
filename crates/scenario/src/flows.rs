//! Turns `[[flow]]` tables into flows with both ends chosen and every default filled in.

use std::net::IpAddr;
use std::time::Duration;

use toml::Spanned;

use crate::MAX_ITEMS;
use crate::NodeId;
use crate::directory::Directory;
use crate::error::Fault;
use crate::file::{FlowKind, FlowTable};
use crate::model::{Flow, Node, Scenario, Traffic};
use crate::mover::Mover;

/// From room for a sequence number and a time stamp to the largest UDP payload.
const CBR_SIZES: std::ops::RangeInclusive<u64> = 16..=65_507;
const MAX_CBR_PACKETS: u64 = 1_000_000_000;

pub(crate) fn resolve(
    tables: &[Spanned<FlowTable>],
    names: &Directory,
    scenario: &Scenario,
) -> Result<Vec<Flow>, Fault> {
    let mut flows = Vec::new();
    // Apart from churn's stream, so that adding an event leaves the flows as they were.
    let mut random = fastrand::Rng::with_seed(!scenario.seed);
    for table in tables {
        let flow = table.get_ref();
        let fault = |cause| Fault::at(table, cause);
        let count = flow.count.unwrap_or(1);
        if count > MAX_ITEMS - flows.len() {
            return Err(fault(format!("a scenario has at most {MAX_ITEMS} flows")));
        }
        let mut start = flow.start.map_or(Duration::ZERO, |span| span.0);
        let outermost = flow
            .across
            .then(|| across(flow, scenario))
            .transpose()
            .map_err(fault)?;
        for number in 0..count {
            let (from, to) = match &outermost {
                Some(order) => (order[number], order[order.len() - 1 - number]),
                None => ends(table, names, scenario.nodes.len(), &mut random)?,
            };
            let (sender, receiver) = (&scenario.nodes[from], &scenario.nodes[to]);
            let traffic = traffic(flow, start, scenario).map_err(fault)?;
            let name = flow
                .name
                .clone()
                .unwrap_or_else(|| format!("{} > {}", sender.name, receiver.name));
            flows.push(Flow {
                name,
                from,
                to,
                address: address(flow, receiver)?,
                start,
                traffic,
            });
            start = start.saturating_add(flow.stagger.map_or(Duration::ZERO, |span| span.0));
        }
    }
    Ok(flows)
}

/// The nodes from west to east, as they stand at time zero.
fn across(flow: &FlowTable, scenario: &Scenario) -> Result<Vec<NodeId>, String> {
    let nodes = scenario.nodes.len();
    let Some(movement) = scenario
        .movement
        .as_ref()
        .filter(|_| flow.from.is_none() && flow.to.is_none())
    else {
        return Err(
            "`across` takes the place of `from` and `to`, and needs positions or [movement]".into(),
        );
    };
    if flow.count.unwrap_or(1) > nodes / 2 {
        return Err(format!(
            "`across` finds {} pairs among {nodes} nodes; lower `count`",
            nodes / 2
        ));
    }
    let mut movers = Mover::all(movement, nodes, scenario.seed);
    let eastings: Vec<f64> = movers
        .iter_mut()
        .map(|mover| mover.position(0.0)[0])
        .collect();
    let mut order: Vec<NodeId> = (0..nodes).collect();
    order.sort_by(|&a, &b| eastings[a].total_cmp(&eastings[b]));
    Ok(order)
}

/// With `count`, an end that is left out is drawn at random.
fn ends(
    table: &Spanned<FlowTable>,
    names: &Directory,
    nodes: usize,
    random: &mut fastrand::Rng,
) -> Result<(NodeId, NodeId), Fault> {
    let flow = table.get_ref();
    let from = flow
        .from
        .as_ref()
        .map(|name| names.find(name))
        .transpose()?;
    let to = flow.to.as_ref().map(|name| names.find(name)).transpose()?;
    if flow.count.is_none() && (from.is_none() || to.is_none()) {
        return Err(Fault::at(
            table,
            "a flow needs `from` and `to`, or a `count` of random pairs",
        ));
    }
    if nodes < 2 || (from.is_some() && from == to) {
        return Err(Fault::at(table, "a flow needs two different nodes"));
    }
    loop {
        let mut draw = || random.u32(..nodes as u32) as NodeId;
        let pair = (from.unwrap_or_else(&mut draw), to.unwrap_or_else(&mut draw));
        if pair.0 != pair.1 {
            return Ok(pair);
        }
    }
}

fn address(flow: &FlowTable, receiver: &Node) -> Result<IpAddr, Fault> {
    let Some(written) = &flow.address else {
        return Ok(receiver.address());
    };
    let address = *written.get_ref();
    let owned = receiver.addresses().any(|own| own.addr() == address);
    if owned
        || receiver
            .announce
            .iter()
            .any(|prefix| prefix.contains(&address))
    {
        return Ok(address);
    }
    Err(Fault::at(
        written,
        format!("node {} neither has nor announces {address}", receiver.name),
    ))
}

fn traffic(flow: &FlowTable, start: Duration, scenario: &Scenario) -> Result<Traffic, String> {
    let remaining = scenario.duration.map(|end| end.saturating_sub(start));
    if remaining == Some(Duration::ZERO) {
        return Err("this flow starts when the scenario's `duration` is over".into());
    }
    if flow.rate.is_some_and(|rate| rate.0 == 0) {
        return Err("`rate` must be above zero".into());
    }
    let duration = flow
        .duration
        .map(|span| span.0)
        .or(remaining)
        .unwrap_or(Duration::from_secs(10));
    let size = flow.size.map_or(10_000_000, |size| size.0);
    let (traffic, keys): (_, &[&str]) = match flow.kind {
        FlowKind::Cbr => (
            cbr(flow, duration)?,
            &["duration", "size", "rate", "interval", "packets", "dscp"],
        ),
        FlowKind::Iperf3 => (
            Traffic::Iperf3 {
                duration,
                args: flow.args.clone().unwrap_or_default(),
            },
            &["duration", "args"],
        ),
        FlowKind::Uftp => (
            Traffic::Uftp {
                size,
                rate: flow.rate.map_or(10_000_000, |rate| rate.0),
            },
            &["size", "rate"],
        ),
        FlowKind::Tcp => (Traffic::Tcp { size }, &["size"]),
        FlowKind::Command => {
            let command = flow
                .command
                .clone()
                .ok_or("this kind of flow needs a `command`")?;
            (
                Traffic::Command {
                    command,
                    server: flow.server.clone(),
                },
                &["command", "server"],
            )
        }
    };
    match given_keys(flow).find(|key| !keys.contains(key)) {
        Some(key) => Err(format!(
            "`{key}` does not go with kind = \"{}\", which takes {}",
            traffic.kind(),
            keys.join(", ")
        )),
        None => Ok(traffic),
    }
}

fn given_keys(flow: &FlowTable) -> impl Iterator<Item = &'static str> {
    [
        ("duration", flow.duration.is_some()),
        ("size", flow.size.is_some()),
        ("rate", flow.rate.is_some()),
        ("interval", flow.interval.is_some()),
        ("packets", flow.packets.is_some()),
        ("dscp", flow.dscp.is_some()),
        ("args", flow.args.is_some()),
        ("command", flow.command.is_some()),
        ("server", flow.server.is_some()),
    ]
    .into_iter()
    .filter_map(|(key, given)| given.then_some(key))
}

fn cbr(flow: &FlowTable, duration: Duration) -> Result<Traffic, String> {
    let size = flow.size.map_or(512, |size| size.0);
    if !CBR_SIZES.contains(&size) {
        return Err(format!(
            "a packet's `size` is {} to {} bytes",
            CBR_SIZES.start(),
            CBR_SIZES.end()
        ));
    }
    let interval = match (flow.interval, flow.rate) {
        (Some(_), Some(_)) => return Err("give `interval` or `rate`, not both".into()),
        (Some(span), None) => span.0,
        (None, Some(rate)) => Duration::from_nanos(size * 8 * 1_000_000_000 / rate.0),
        (None, None) => Duration::from_millis(5),
    };
    if interval < Duration::from_micros(1) {
        return Err("packets must be at least a microsecond apart".into());
    }
    let packets = match (flow.packets, flow.duration) {
        (Some(_), Some(_)) => return Err("give `packets` or `duration`, not both".into()),
        (Some(packets), None) => packets,
        (None, _) => duration
            .as_nanos()
            .div_ceil(interval.as_nanos())
            .try_into()
            .unwrap_or(u64::MAX),
    };
    if !(1..=MAX_CBR_PACKETS).contains(&packets) {
        return Err(format!("a flow has 1 to {MAX_CBR_PACKETS} packets"));
    }
    match flow.dscp.unwrap_or(0) {
        dscp @ 0..64 => Ok(Traffic::Cbr {
            size: size as usize,
            interval,
            packets,
            dscp,
        }),
        _ => Err("`dscp` is 0 to 63".into()),
    }
}
