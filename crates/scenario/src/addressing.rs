//! Which interfaces a node has, and their addresses. Every channel and cable is a subnet.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{Ipv4Net, Ipv6Net};
use toml::Spanned;

use crate::MAX_INTERFACES;
use crate::NodeId;
use crate::error::Fault;
use crate::file::{File, NodeTable};
use crate::interface::{Interface, Segment};
use crate::model::{Cable, Family};

/// The channels at 2.4 GHz.
const CHANNELS: std::ops::RangeInclusive<u8> = 1..=14;
const CABLE_NETWORK: Ipv4Addr = Ipv4Addr::new(10, 128, 0, 0);

/// For each node its radios and then its cables; never none.
pub(crate) fn interfaces(
    file: &File,
    tables: &[&NodeTable],
    cables: &[Cable],
    names: &[String],
) -> Result<Vec<Vec<Interface>>, Fault> {
    let tuned = tables.iter().map(|table| channels(file, table));
    let tuned = tuned.collect::<Result<Vec<_>, _>>()?;
    let in_use: BTreeSet<u8> = tuned.iter().copied().flatten().copied().collect();
    let interface = |name, segment, (ipv4, ipv6)| Interface {
        name,
        segment,
        ipv4: (file.family != Family::Ipv6).then_some(ipv4),
        ipv6: (file.family != Family::Ipv4).then_some(ipv6),
    };
    let mut all = vec![Vec::new(); tables.len()];
    for (node, channels) in tuned.iter().enumerate() {
        for (number, &channel) in channels.iter().enumerate() {
            let addresses = radio_addresses(in_use.range(..channel).count() as u8, node);
            all[node].push(interface(
                format!("wlan{number}"),
                Segment::Channel(channel),
                addresses,
            ));
        }
    }
    for (index, cable) in cables.iter().enumerate() {
        for (end, node) in cable.ends.into_iter().enumerate() {
            let name = format!("eth{}", all[node].len() - tuned[node].len());
            all[node].push(interface(
                name,
                Segment::Cable(index),
                cable_addresses(index, end),
            ));
        }
    }
    for ((own, table), name) in all.iter_mut().zip(tables).zip(names) {
        if !(1..=MAX_INTERFACES).contains(&own.len()) {
            return Err(Fault::general(format!(
                "node {name} has {} interfaces; give it from 1 to {MAX_INTERFACES} `channels` and cables",
                own.len()
            )));
        }
        own[0].ipv4 = table.ipv4.or(own[0].ipv4);
        own[0].ipv6 = table.ipv6.or(own[0].ipv6);
    }
    Ok(all)
}

/// Unless told, a node has one radio, or none in a scenario of cables alone.
fn channels<'a>(file: &'a File, table: &'a NodeTable) -> Result<&'a [u8], Fault> {
    let is_wired = !file.cable.is_empty()
        && file.link.is_empty()
        && file.radio.is_none()
        && file.topology.is_none()
        && file.movement.is_none()
        && table.position.is_none();
    match table.channels.as_ref().or(file.channels.as_ref()) {
        Some(list) => check_channels(list),
        None if is_wired => Ok(&[]),
        None => Ok(&[1]),
    }
}

fn check_channels(list: &Spanned<Vec<u8>>) -> Result<&[u8], Fault> {
    let channels = list.get_ref();
    let distinct: BTreeSet<_> = channels
        .iter()
        .filter(|channel| CHANNELS.contains(channel))
        .collect();
    match distinct.len() == channels.len() {
        true => Ok(channels),
        false => Err(Fault::at(
            list,
            "`channels` takes numbers from 1 to 14, each once",
        )),
    }
}

/// On the lowest channel 10.0.0.1 to 10.0.0.250, then 10.0.1.1 and so on; on the next 10.1.0.1.
fn radio_addresses(subnet: u8, node: NodeId) -> (Ipv4Net, Ipv6Net) {
    let four = Ipv4Addr::new(10, subnet, (node / 250) as u8, (node % 250) as u8 + 1);
    let six = Ipv6Addr::new(0xfd00, subnet.into(), 0, 0, 0, 0, 0, node as u16 + 1);
    (Ipv4Net::new_assert(four, 16), Ipv6Net::new_assert(six, 64))
}

fn cable_addresses(cable: usize, end: usize) -> (Ipv4Net, Ipv6Net) {
    let four = Ipv4Addr::from_bits(CABLE_NETWORK.to_bits() + (4 * cable + end + 1) as u32);
    let six = Ipv6Addr::new(
        0xfd01,
        0,
        (cable >> 16) as u16,
        cable as u16,
        0,
        0,
        0,
        end as u16 + 1,
    );
    (Ipv4Net::new_assert(four, 30), Ipv6Net::new_assert(six, 64))
}
