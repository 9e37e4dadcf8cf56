//! Follows the mesh interfaces as they come, go and change.

use std::net::IpAddr;

use mpolsr_linux::{Family, MeshSocket};
use mpolsr_node::settings::Settings;
use mpolsr_wire::{Interface, Port};

use super::Stack;
use crate::data::{InterfaceSockets, Reports};
use crate::error::{Doing, Error};
use crate::host::{Attachment, Host, View, is_link_local, numbers};

/// Packets that the kernel holds for the data thread; the node keeps the real queues.
const TUN_QUEUE: u32 = 2000;
/// Below this the kernel turns IPv6 off on a link.
const IPV6_MINIMUM_MTU: usize = 1280;

impl Stack {
    /// Binds the interfaces that are fit for use, and lets go of the others. Returns the
    /// errors of those that could not be bound.
    pub fn follow_interfaces(
        &mut self,
        settings: &Settings,
        view: &View,
    ) -> Result<Vec<Error>, Error> {
        let in_use = self.attachments.iter().map(|link| link.address.addr());
        let favourites: Vec<_> = settings
            .control
            .main_address
            .into_iter()
            .chain(in_use)
            .collect();
        let name = view
            .ipv6_name(settings)
            .filter(|_| self.family == Family::V6);
        let mut wanted: Vec<_> = (settings.interfaces.iter())
            .filter_map(|link| {
                let link = view.attachment(link, self.family, &favourites, name.is_some());
                link.ok().map(|link| Attachment {
                    everyone: (settings.broadcast_address(&link.name, link.address.addr()))
                        .unwrap_or(link.everyone),
                    ..link
                })
            })
            .collect();
        let before = std::mem::take(&mut self.attachments);
        for gone in before.iter().filter(|link| !wanted.contains(link)) {
            let id = self.id_of(&gone.name);
            self.radios.release(gone.index);
            // Waits, because the ports must be free before they are bound again.
            self.data.ask(move |worker| worker.detach(id))?;
        }
        let mut errors = Vec::new();
        wanted.retain(|link| {
            before.contains(link)
                || self
                    .attach(link, settings)
                    .map_err(|error| errors.push(error))
                    .is_ok()
        });
        self.attachments = wanted;
        let is_link_local = |link: &Attachment| is_link_local(link.address.addr());
        // While no interface is up the node keeps its name.
        let name = name.filter(|_| self.attachments.iter().any(is_link_local));
        if !self.attachments.is_empty() && std::mem::replace(&mut self.name, name) != name {
            self.configure_control(settings);
        }
        if self.attachments != before {
            self.publish_interfaces();
        }
        if self.attachments.iter().any(|link| !before.contains(link)) {
            self.control.greet(self.clock.now());
        }
        self.choose_source(settings, view);
        Ok(errors)
    }

    /// Keeps the TUN device up, with an MTU that leaves room for our header.
    pub fn fit_tun(&mut self, host: &mut Host) -> Result<(), Error> {
        let mut mtu = self.data.ask(|worker| worker.node.tun_mtu())?;
        if self.family == Family::V6 {
            mtu = mtu.max(IPV6_MINIMUM_MTU);
        }
        let link = host.view.links.iter().find(|link| link.index == self.tun);
        if link.is_some_and(|link| link.up && link.mtu == mtu) {
            return Ok(());
        }
        host.netlink
            .set_up(self.tun, mtu, TUN_QUEUE)
            .doing("set the TUN device up")
    }

    /// Follows `deliver-on`. While that interface is not in use, packets arrive by the TUN device.
    pub fn fit_delivery(&mut self, settings: &Settings, host: &mut Host) {
        let is_named = |link: &&Attachment| Some(&link.name) == settings.deliver_on.as_ref();
        let wanted = self
            .attachments
            .iter()
            .find(is_named)
            .map(|link| link.index);
        if std::mem::replace(&mut self.delivers_on, wanted) != wanted
            && let Err(error) = host.netlink.redirect_arrivals(self.tun, wanted)
        {
            tracing::warn!(
                "deliver-on has no effect ({error}); load sch_ingress, cls_u32 and act_mirred"
            );
        }
    }

    /// A neighbour that is heard and never answers may have taken its address from another, whose
    /// hardware address we have kept.
    pub fn doubt_silent_neighbors(&mut self, host: &mut Host) -> Result<(), Error> {
        let (report, now) = (self.report()?, self.clock.now());
        let status = self.control.status(now, &report);
        let kind = if status.keyed {
            &["data-port", "one-way"][..]
        } else {
            &["data-port"]
        };
        for problem in status
            .problems
            .iter()
            .filter(|it| kind.contains(&&*it.kind))
        {
            let links = self.control.neighbors(now, &report).into_iter();
            let links = links.filter(|it| it.address == problem.address);
            for address in links.map(|it| it.link_address).chain([problem.address]) {
                for link in &self.attachments {
                    // It may have gone by itself.
                    let _ = host.netlink.forget_neighbor(link.index, address);
                }
            }
        }
        Ok(())
    }

    fn attach(&mut self, link: &Attachment, settings: &Settings) -> Result<(), Error> {
        let id = self.id_of(&link.name);
        let bind = |port: Port| {
            let port = settings.port(port);
            MeshSocket::bind(
                self.family,
                link.index,
                port,
                numbers::ON_LINK.value,
                settings.offload,
            )
            .and_then(|socket| socket.join(link.everyone).map(|()| socket))
            .map_err(|cause| Error::Port {
                port,
                interface: link.name.clone(),
                cause,
            })
        };
        let sockets = InterfaceSockets {
            id,
            index: link.index,
            source: link.address.addr(),
            everyone: link.everyone,
            olsr: bind(Port::Olsr)?,
            mesh: bind(Port::Mesh)?,
            reports: self.radios.adopt(link.index).then(Reports::default),
        };
        self.data
            .ask(|worker| worker.attach(sockets))?
            .doing("watch a socket")
    }

    fn publish_interfaces(&mut self) {
        let links = self.attachments.clone();
        let describe = |link: Attachment| Interface {
            id: self.id_of(&link.name),
            name: link.name,
            address: link.address,
            mtu: link.mtu,
        };
        let interfaces: Vec<_> = links.into_iter().map(describe).collect();
        self.control.set_interfaces(self.clock.now(), &interfaces);
        self.data
            .tell(move |worker| worker.node.set_interfaces(worker.now, &interfaces));
    }

    /// The pinned main address if the host has it, else a mesh interface's. While none has
    /// a carrier, the last one serves for the packets that go to the link buffer.
    fn choose_source(&mut self, settings: &Settings, view: &View) {
        let in_use = self.attachments.iter().map(|link| link.address.addr());
        let mut candidates = settings
            .control
            .main_address
            .into_iter()
            .chain(self.name)
            .chain(in_use)
            .chain(self.source);
        let usable =
            |address: &IpAddr| Family::of(*address) == self.family && view.is_local(*address);
        self.source = candidates.find(usable);
    }

    pub fn attachments(&self) -> &[Attachment] {
        &self.attachments
    }
}
