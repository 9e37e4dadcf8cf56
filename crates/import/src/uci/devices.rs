//! From OpenWrt's logical interfaces, which its olsrd file names, to the devices that netifd gives them.

use std::collections::HashMap;

use super::syntax::Section;

/// An alias of an alias is rare, and a circle of them must end.
const MOST_ALIASES: usize = 8;

#[derive(Default)]
pub(crate) struct Devices<'a> {
    /// By name; `None` without a network file.
    interfaces: Option<HashMap<&'a str, &'a Section>>,
    /// The device of each logical interface that a Wi-Fi interface with a fixed name belongs to.
    radios: HashMap<&'a str, &'a str>,
}

impl<'a> Devices<'a> {
    pub fn new(network: Option<&'a [Section]>, wireless: &'a [Section]) -> Self {
        let named =
            |it: &'a Section| Some((it.name.as_deref().filter(|_| it.kind == "interface")?, it));
        let radios = wireless
            .iter()
            .filter(|it| it.kind == "wifi-iface" && !it.is_on("disabled"));
        let radios = radios.flat_map(|radio| {
            let networks = radio.words("network");
            networks.filter_map(|(_, network)| Some((network, radio.get("ifname")?)))
        });
        Self {
            interfaces: network.map(|sections| sections.iter().filter_map(named).collect()),
            radios: radios.collect(),
        }
    }

    /// The device that carries the addresses of the logical interface `name`, or why it is unknown.
    pub fn resolve(&self, name: &str) -> Result<String, &'static str> {
        let interfaces = self
            .interfaces
            .as_ref()
            .ok_or("no network file is beside this one")?;
        let mut name = name;
        for _ in 0..MOST_ALIASES {
            let section = interfaces.get(name).ok_or("the network file lacks it")?;
            let prefix = match section.get("proto").unwrap_or_default() {
                "wireguard" | "vxlan" | "vxlan6" | "batadv" => Some(String::new()),
                "gre" => Some("gre4-".into()),
                "gretap" => Some("gre4t-".into()),
                "grev6" => Some("gre6-".into()),
                "grev6tap" => Some("gre6t-".into()),
                proto @ ("pppoe" | "pptp" | "l2tp" | "6in4" | "ipip") => Some(format!("{proto}-")),
                _ => (section.get("type") == Some("bridge")).then(|| "br-".into()),
            };
            let mut named = section.words("device").chain(section.words("ifname"));
            let device = named.next().map(|(_, device)| device);
            match (prefix, device.or(self.radios.get(name).copied())) {
                (Some(prefix), _) => return Ok(prefix + name),
                (None, Some(alias)) if alias.starts_with('@') => name = &alias[1..],
                (None, Some(device)) => return Ok(device.into()),
                (None, None) => return Err("its device gets a name only when the radio starts"),
            }
        }
        Err("its aliases form a circle")
    }
}
