//! The group of the mesh interfaces, and the address of the TUN devices.

use std::io;
use std::net::{IpAddr, Ipv4Addr};

use mpolsr_linux::{Netlink, sysctl};
use mpolsr_node::settings::Settings;

use super::needs::Needs;
use super::numbers::MESH_GROUP;
use super::view::View;

/// Takes the place of a TUN device's IPv4 address, since with the last one all its routes would go.
pub const ANCHOR: IpAddr = IpAddr::V4(Ipv4Addr::new(127, 0, 6, 98));

/// Has the mesh `interfaces` in our group, unless they have another, and no other link.
pub fn mend_groups(interfaces: &[String], view: &View, netlink: &mut Netlink) -> io::Result<()> {
    for link in &view.links {
        let group = match (interfaces.contains(&link.name), view.group(link.index)) {
            (true, 0) => MESH_GROUP,
            (false, MESH_GROUP) => 0,
            _ => continue,
        };
        match netlink.set_group(link.index, group) {
            // It has just gone.
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => {}
            result => result?,
        }
    }
    Ok(())
}

/// The address that a node's TUN device is to have as well. MASQUERADE takes that one, and the routes
/// that name it outlast its removal from the mesh interface. But the kernel then also takes the device
/// for the one that has the address, and sends a program's multicast there. So a host has it only if
/// it forwards for other networks, or if with a key no multicast leaves anyway.
pub fn tun_address(needs: &Needs<'_>, settings: &Settings, view: &View) -> Option<IpAddr> {
    let forwards = |name: &str| {
        view.candidates(name, needs.family).next().is_some()
            && sysctl::read(&sysctl::key(needs.family, name, "forwarding")).is_ok_and(|on| on != 0)
    };
    let mut others = view.other_links(&settings.interfaces);
    let is_wanted = settings.key_file.is_some() || others.any(|link| forwards(&link.name));
    // The user may have put it there, as meshnet-lab does.
    let is_there =
        |source| (view.addresses.iter()).any(|it| (it.link, it.net.addr()) == (needs.tun, source));
    needs
        .source
        .filter(|&source| is_wanted && !is_there(source))
}
