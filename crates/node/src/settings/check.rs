//! Settings that are each valid and do not go together.

use mpolsr_control::{Handshake, Protocol};
use mpolsr_dataplane::{Encap, Scheduler};
use mpolsr_wire::Port;

use super::{Error, Family, Settings};

impl Settings {
    /// Refuses a combination that cannot work. To be called once all values are set.
    pub fn check(&self) -> Result<(), Error> {
        let (control, hysteresis) = (&self.control, self.control.hysteresis);
        let without_header = matches!(self.dataplane.encap, Encap::Lsrr | Encap::Plain);
        let on_demand = control.protocol != Protocol::Olsr;
        let announces = !(self.announce.is_empty() && self.announce_if_routed.is_empty());
        let conflicts = [
            (
                self.key_file.is_some() && self.deliver_on.is_some(),
                "with key-file no program can use a mesh interface directly; remove deliver-on",
            ),
            (
                self.key_file.is_some() && without_header,
                "only the header carries encrypted packets; with key-file, set encap=header",
            ),
            (
                on_demand && without_header,
                "smp-dsr and dsr send every packet with the header; set encap=header",
            ),
            (
                on_demand && announces,
                "smp-dsr and dsr cannot announce networks; remove them, or set protocol=olsr",
            ),
            (
                self.dataplane.encap == Encap::Lsrr && self.family == Family::Ipv6,
                "LSRR is an IPv4 option; with family=ipv6, set encap=auto",
            ),
            (
                hysteresis.low >= hysteresis.high,
                "hysteresis-low must be below hysteresis-high; lower the one or raise the other",
            ),
            (
                self.http.is_some_and(|http| http.port() != 0) && self.http == self.jsoninfo,
                "http and jsoninfo are two servers; give each a port of its own",
            ),
            (
                self.txtinfo.is_some_and(|txtinfo| txtinfo.port() != 0)
                    && [self.http, self.jsoninfo].contains(&self.txtinfo),
                "txtinfo is a server of its own; give it another port than http and jsoninfo",
            ),
            (
                self.olsr_port == Port::Mesh.number(),
                "port 6698 carries mpolsr's data; choose another olsr-port",
            ),
        ];
        match conflicts.into_iter().find(|(found, _)| *found) {
            Some((_, message)) => Err(Error::Conflict(message.into())),
            None => self.check_families(),
        }
    }

    fn check_families(&self) -> Result<(), Error> {
        let (only_ipv4, family) = match self.family {
            Family::Ipv4 => (true, "ipv4"),
            Family::Ipv6 => (false, "ipv6"),
            Family::Auto | Family::Both => return Ok(()),
        };
        let networks = (self.announce.iter().chain(&self.announce_if_routed))
            .chain(&self.control.on_demand.mesh_prefix);
        let mut addresses = networks
            .map(|network| network.addr())
            .chain(self.control.main_address);
        match addresses.find(|address| address.is_ipv4() != only_ipv4) {
            Some(address) => Err(Error::Conflict(format!(
                "{address} is of no use with family={family}; remove it, or set family=both"
            ))),
            None => Ok(()),
        }
    }

    /// Combinations that run, but probably not as was meant. Each names its remedy.
    pub fn warnings(&self) -> Vec<&'static str> {
        let (control, dataplane) = (&self.control, &self.dataplane);
        let olsr = control.protocol == Protocol::Olsr;
        let needs_marker = control.handshake == Handshake::Unicast
            || control.topology_transfer
            || dataplane.encap == Encap::Header;
        let one_path = self.multipath.paths == 1;
        let doubts = [
            (
                (self.deliver_on.as_ref()).is_some_and(|name| !self.interfaces.contains(name)),
                "deliver-on does nothing, as it names none of the mesh interfaces; name one of them",
            ),
            (
                self.key_file.is_none() && !self.allow_clear.is_empty(),
                "allow-clear does nothing in an open mesh, where all is in clear; set key-file",
            ),
            (
                olsr && needs_marker && !control.marker,
                "unicast handshakes, topology-transfer and the header need marker=true",
            ),
            (
                control.hides_leaves() && !one_path,
                "TCs that list only some neighbours hide disjoint paths; set tc-neighbors=all",
            ),
            (
                dataplane.encap == Encap::Plain && !one_path,
                "encap=plain uses one path whatever `paths` is; set encap=auto",
            ),
            (
                dataplane.scheduler == Scheduler::Redundant && one_path,
                "scheduler=redundant needs a second path; set paths=2 or more",
            ),
            (
                control.hysteresis.enabled && control.hysteresis.high >= 1.0,
                "no link's quality exceeds hysteresis-high=1; lower it",
            ),
        ];
        let found = doubts.into_iter().filter(|(found, _)| *found);
        found.map(|(_, message)| message).collect()
    }
}
