//! Everything that a user can set.
//!
//! A setting has one name, in the TOML file, in `--set` and in scenarios. One table ties each
//! name to its field, its kind of value and its help. Names and values that a release has
//! accepted stay valid in all later ones.

mod check;
mod file;
mod kinds;
#[cfg(test)]
mod manual;
mod network;
mod presets;
mod rules;
mod table;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use ipnet::IpNet;
use mpolsr_control::Multipath;
use mpolsr_text::{FileError, unknown};
use mpolsr_wire::Port;
use toml::Value;

pub use mpolsr_secure::Cipher;
pub use network::{Cleartext, Naming};
pub use presets::PRESETS;
pub use rules::Broadcast;
pub use table::{GROUPS, Group, Setting};

/// Linux's `RT_TABLE_MAIN`, and the highest table that olsrd takes.
const MAIN_TABLE: u32 = 254;

/// Why settings were refused. Each message names the cause and the remedy.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// No setting or preset has this name.
    #[error("{0}")]
    Unknown(String),
    /// A value is not one that its setting takes.
    #[error("{name}: {cause}")]
    Value {
        /// The setting.
        name: &'static str,
        /// The place of the bad item in a list.
        item: usize,
        /// What is wrong with the value.
        cause: String,
    },
    /// Two settings contradict each other.
    #[error("{0}")]
    Conflict(String),
    /// The file cannot be read, or has a fault on some line.
    #[error(transparent)]
    File(#[from] FileError),
}

/// The address families that the daemon routes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Family {
    /// Each in which a mesh interface has an address; for IPv6, a global or unique local one.
    #[default]
    Auto,
    /// IPv4 alone.
    Ipv4,
    /// IPv6 alone.
    Ipv6,
    /// Both, even while an interface lacks an address in one.
    Both,
}

/// The settings of one router. `Default` is the best combination.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// The control plane's.
    pub control: mpolsr_control::Config,
    /// How paths are chosen.
    pub multipath: Multipath,
    /// The dataplane's.
    pub dataplane: mpolsr_dataplane::Config,
    /// The mesh interfaces.
    pub interfaces: Vec<String>,
    /// The host name that this node announces.
    pub name: Naming,
    /// The address families.
    pub family: Family,
    /// The UDP port of OLSR broadcasts.
    pub olsr_port: u16,
    /// Where they go, if not to the interface's broadcast address or the usual group.
    pub broadcasts: Vec<Broadcast>,
    /// The kernel's table for routes to nodes and networks.
    pub route_table: u32,
    /// Its table for a default route.
    pub default_route_table: u32,
    /// Networks that this node announces.
    pub announce: Vec<IpNet>,
    /// Networks that it announces while the host has a route of its own to them.
    pub announce_if_routed: Vec<IpNet>,
    /// Whether only a route to exactly such a network counts, and no wider one.
    pub needs_exact_route: bool,
    /// Whether announcements may displace the host's own routes.
    pub override_host_routes: bool,
    /// Whether the mesh may reach networks through this host that it does not announce.
    pub forward_unannounced: bool,
    /// The keys of a keyed mesh.
    pub key_file: Option<PathBuf>,
    /// What may pass a keyed node's mesh interfaces unencrypted.
    pub allow_clear: Vec<Cleartext>,
    /// The cipher that this node asks for; `None` goes by its processor.
    pub cipher: Option<Cipher>,
    /// Where the map, metrics and NetJSON are served.
    pub http: Option<SocketAddr>,
    /// Host names that the web server answers to, besides addresses and `localhost`.
    pub http_hosts: Vec<String>,
    /// Where olsrd's jsoninfo answers are served.
    pub jsoninfo: Option<SocketAddr>,
    /// Where olsrd's txtinfo answers are served.
    pub txtinfo: Option<SocketAddr>,
    /// Whether the daemon may write sysctls.
    pub sysctl: bool,
    /// Whom the daemon runs as when root starts it.
    pub user: Option<String>,
    /// The name of the TUN device; for IPv6, `v6` follows it.
    pub tun_name: String,
    /// The mesh interface by which the host sees packets arrive, in place of the TUN device.
    pub deliver_on: Option<String>,
    /// Whether TUN offloads and UDP GSO and GRO are used.
    pub offload: bool,
    /// Whether routes into the mesh ask for CUBIC on a host whose TCP uses BBR.
    pub avoid_bbr: bool,
    /// The least important messages that are logged.
    pub log_level: tracing::Level,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            control: Default::default(),
            multipath: Default::default(),
            dataplane: Default::default(),
            interfaces: Vec::new(),
            name: Naming::Auto,
            family: Family::Auto,
            olsr_port: Port::Olsr.number(),
            broadcasts: Vec::new(),
            route_table: MAIN_TABLE,
            default_route_table: MAIN_TABLE,
            announce: Vec::new(),
            announce_if_routed: Vec::new(),
            needs_exact_route: false,
            override_host_routes: false,
            forward_unannounced: false,
            key_file: None,
            allow_clear: Vec::new(),
            cipher: None,
            http: None,
            http_hosts: Vec::new(),
            jsoninfo: None,
            txtinfo: None,
            sysctl: true,
            user: None,
            tun_name: "mpolsr0".into(),
            deliver_on: None,
            offload: true,
            avoid_bbr: true,
            log_level: tracing::Level::INFO,
        }
    }
}

impl Settings {
    /// The preset, then the file, then `overrides` as `--set` takes them; [checked](Self::check).
    /// `preset` replaces one that the file names.
    pub fn load(
        preset: Option<&str>,
        file: Option<&Path>,
        overrides: &[(String, String)],
    ) -> Result<Self, Error> {
        let base = preset.map(Self::preset).transpose()?;
        let mut settings = match file {
            Some(path) => file::read(path, base)?,
            None => base.unwrap_or_default(),
        };
        for (name, text) in overrides {
            settings.set(name, text)?;
        }
        settings.check()?;
        Ok(settings)
    }

    /// The number that `port` has on this node.
    pub fn port(&self, port: Port) -> u16 {
        match port {
            Port::Olsr => self.olsr_port,
            Port::Mesh => port.number(),
        }
    }

    /// Where broadcasts go on an `interface` that has the address `own`, if that is set.
    pub fn broadcast_address(&self, interface: &str, own: IpAddr) -> Option<IpAddr> {
        let rules = self.broadcasts.iter().filter(|rule| {
            rule.address.is_ipv4() == own.is_ipv4()
                && rule.interface.as_ref().is_none_or(|name| name == interface)
        });
        let rule = rules.max_by_key(|rule| rule.interface.is_some())?;
        Some(rule.address).filter(|address| !address.is_unspecified())
    }

    /// Sets one value from text. Commas separate the items of a list.
    pub fn set(&mut self, name: &str, text: &str) -> Result<(), Error> {
        // Whoever copies a list or a quoted value from the file means the same by it.
        let copied = text.starts_with(['[', '"']).then(|| text.parse().ok());
        self.set_value(name, &copied.flatten().unwrap_or_else(|| text.into()))
    }

    /// Sets one value from TOML.
    pub fn set_value(&mut self, name: &str, value: &Value) -> Result<(), Error> {
        let setting = find(name)?;
        (setting.read)(self, value).map_err(|(item, cause)| Error::Value {
            name: setting.name,
            item,
            cause,
        })
    }

    /// Sets every value of `table`.
    pub fn apply_table(&mut self, table: &toml::Table) -> Result<(), Error> {
        table
            .iter()
            .try_for_each(|(name, value)| self.set_value(name, value))
    }
}

fn find(name: &str) -> Result<&'static Setting, Error> {
    Setting::all()
        .find(|setting| setting.name == name)
        .ok_or_else(|| {
            let names = Setting::all().map(|setting| setting.name);
            Error::Unknown(match name {
                "preset" => "a preset comes before all settings; choose it with --preset".into(),
                _ => unknown("setting", name, names.chain(["preset"])),
            })
        })
}
