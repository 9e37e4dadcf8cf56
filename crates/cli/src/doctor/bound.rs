//! Programs that are bound to a mesh interface, and so miss what arrives by the TUN device.

use super::finding::{Finding, Verdict};
use super::interface::Interface;
use super::tools::output_of;

/// Those of DHCP and mDNS, which belong on the link as ours do.
const LINK_PORTS: [u16; 5] = [67, 68, 546, 547, 5353];

pub fn check(interface: &Interface, is_keyed: bool, our_ports: [u16; 2]) -> Vec<Finding> {
    let name = &interface.link.name;
    let sockets = output_of("ss", &["-Hlntup"]);
    let bound = sockets.lines().filter_map(|line| {
        let mut columns = line.split_whitespace();
        let (protocol, local) = (columns.next()?, columns.nth(3)?);
        let (address, port) = local.split_once(&format!("%{name}:"))?;
        let port = port.parse().ok().filter(|port| !our_ports.contains(port))?;
        let program = line.split('"').nth(1).unwrap_or("a program");
        // A link-local address always names its interface.
        (!LINK_PORTS.contains(&port) && !address.starts_with("[fe80")).then(|| {
            let detail = format!(
                "{program} is bound to this interface at {protocol} port {port}, so mpolsr nodes do not \
                 reach it; have it bind to the address instead"
            );
            let run = format!("sudo mpolsr run {0} --set deliver-on={0}  # or this", interface.word);
            Verdict::Warn.of("bound", detail).fixes((!is_keyed).then_some(run))
        })
    });
    bound.collect()
}
