//! Values that name addresses, networks and things of the host.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use ipnet::IpNet;
use mpolsr_text::quoted;
use mpolsr_wire::olsr::HostName;
use toml::Value;

use super::kinds::Kind;

/// The address of one node.
pub(super) struct Address;

impl Kind<IpAddr> for Address {
    fn parse(&self, text: &str) -> Result<IpAddr, String> {
        let address: IpAddr = text.parse().map_err(|_| self.refuse(text))?;
        let special = address.is_unspecified() || address.is_loopback() || address.is_multicast();
        if special || address == Ipv4Addr::BROADCAST {
            return Err(format!(
                "{address} cannot be a node's address; use one of its interfaces'"
            ));
        }
        Ok(address)
    }

    fn write(&self, value: &IpAddr) -> Value {
        value.to_string().into()
    }

    fn describe(&self) -> String {
        "an IP address".into()
    }
}

/// A network. A bare address is a network of one.
pub(super) struct Prefix;

impl Kind<IpNet> for Prefix {
    fn parse(&self, text: &str) -> Result<IpNet, String> {
        // `IpAddr` refuses 010.0.0.0, which some programs read as octal; `IpNet` would not.
        let (address, length) = text
            .split_once('/')
            .map_or((text, None), |(a, l)| (a, Some(l)));
        let network = address
            .parse()
            .ok()
            .and_then(|address: IpAddr| match length {
                Some(length) => IpNet::new(address, length.parse().ok()?).ok(),
                None => Some(address.into()),
            });
        let network = network.ok_or_else(|| self.refuse(text))?;
        let (address, whole) = (network.addr(), network.trunc());
        if network != whole {
            return Err(format!(
                "{network} has host bits set; write {whole} or {address}"
            ));
        }
        if address.is_loopback() || address.is_multicast() {
            return Err(format!(
                "{network} is loopback or multicast, which a mesh does not route"
            ));
        }
        if length.is_none() && address.is_unspecified() {
            return Err(format!(
                "{address} is no host; for a default route write {address}/0"
            ));
        }
        Ok(network)
    }

    fn write(&self, value: &IpNet) -> Value {
        value.to_string().into()
    }

    fn describe(&self) -> String {
        "a prefix such as 10.1.0.0/16".into()
    }
}

/// Traffic that may pass a keyed node's mesh interfaces unencrypted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cleartext {
    /// Connections to this TCP port, of this host or of another.
    Tcp(u16),
    /// The same in UDP.
    Udp(u16),
    /// Pings and ICMP errors.
    Icmp,
    /// All to and from this network.
    Network(IpNet),
}

pub(super) struct Traffic;

impl Kind<Cleartext> for Traffic {
    fn parse(&self, text: &str) -> Result<Cleartext, String> {
        let lower = text.to_ascii_lowercase();
        let port = |digits: &str| match digits.parse() {
            Ok(port @ 1..) => Ok(port),
            _ => Err(format!("{} names no port from 1 to 65535", quoted(text))),
        };
        match lower.split_once('/') {
            None if lower == "icmp" => Ok(Cleartext::Icmp),
            Some(("tcp", digits) | (digits, "tcp")) => port(digits).map(Cleartext::Tcp),
            Some(("udp", digits) | (digits, "udp")) => port(digits).map(Cleartext::Udp),
            _ if text.contains(['.', ':']) => Prefix.parse(text).map(Cleartext::Network),
            _ => Err(self.refuse(text)),
        }
    }

    fn write(&self, value: &Cleartext) -> Value {
        match value {
            Cleartext::Tcp(port) => format!("tcp/{port}").into(),
            Cleartext::Udp(port) => format!("udp/{port}").into(),
            Cleartext::Icmp => "icmp".into(),
            Cleartext::Network(network) => Prefix.write(network),
        }
    }

    fn describe(&self) -> String {
        "tcp/PORT, udp/PORT, icmp or a prefix".into()
    }
}

/// Where a server listens. A bare port is on the loopback address.
pub(super) struct Listen;

impl Kind<SocketAddr> for Listen {
    fn parse(&self, text: &str) -> Result<SocketAddr, String> {
        match text.strip_prefix("localhost:").unwrap_or(text).parse() {
            Ok(port) => Ok(SocketAddr::new(Ipv4Addr::LOCALHOST.into(), port)),
            Err(_) => text.parse().map_err(|_| self.refuse(text)),
        }
    }

    fn write(&self, value: &SocketAddr) -> Value {
        value.to_string().into()
    }

    fn describe(&self) -> String {
        "an address and port such as 127.0.0.1:8080".into()
    }
}

/// The name of something.
pub(super) struct Name {
    what: &'static str,
    longest: usize,
    forbidden: &'static str,
}

pub(super) const INTERFACE: Name = Name {
    what: "an interface name",
    longest: 15,
    forbidden: "/:,",
};
pub(super) const TUN: Name = Name {
    what: "a device name",
    longest: 13,
    forbidden: "/:,%",
};
pub(super) const HOST: Name = Name {
    what: "a host name",
    longest: 253,
    forbidden: "/:,",
};
pub(super) const USER: Name = Name {
    what: "a user name",
    longest: 255,
    forbidden: "/:",
};

impl Kind<String> for Name {
    fn parse(&self, text: &str) -> Result<String, String> {
        let forbidden = |c: char| c.is_whitespace() || self.forbidden.contains(c);
        // Such a name would be an option in a command, or a directory in /proc/sys.
        let misleading = text.starts_with('-') || text == "." || text == "..";
        let invisible = mpolsr_text::printable(text) != text;
        if text.is_empty() || text.contains(forbidden) || misleading || invisible {
            return Err(self.refuse(text));
        }
        if text.len() > self.longest {
            let (what, longest) = (self.what, self.longest);
            return Err(format!(
                "{} is too long: {what} has at most {longest} bytes",
                quoted(text)
            ));
        }
        Ok(text.into())
    }

    fn write(&self, value: &String) -> Value {
        value.as_str().into()
    }

    fn describe(&self) -> String {
        self.what.into()
    }
}

/// The host name that a node announces.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Naming {
    /// The host's own, without its domain.
    #[default]
    Auto,
    /// None.
    Nameless,
    /// This one.
    Given(HostName),
}

pub(super) struct NodeName;

impl Kind<Naming> for NodeName {
    fn parse(&self, text: &str) -> Result<Naming, String> {
        match text.to_ascii_lowercase().as_str() {
            "auto" => Ok(Naming::Auto),
            "none" | "false" => Ok(Naming::Nameless),
            _ => (HostName::new(text).map(Naming::Given)).ok_or_else(|| self.refuse(text)),
        }
    }

    fn write(&self, value: &Naming) -> Value {
        match value {
            Naming::Auto => "auto".into(),
            Naming::Nameless => "none".into(),
            Naming::Given(name) => name.as_str().into(),
        }
    }

    fn describe(&self) -> String {
        let longest = HostName::MAX_LEN;
        format!(
            "up to {longest} ASCII letters, digits, dots, dashes and underscores, auto, or none"
        )
    }
}

pub(super) struct File;

impl Kind<PathBuf> for File {
    fn parse(&self, text: &str) -> Result<PathBuf, String> {
        // An unset shell variable must not turn a keyed mesh into an open one.
        if text.is_empty() || text.contains(char::is_control) {
            return Err(self.refuse(text));
        }
        Ok(text.into())
    }

    fn write(&self, value: &PathBuf) -> Value {
        value.to_string_lossy().as_ref().into()
    }

    fn describe(&self) -> String {
        "the path of a file".into()
    }
}
