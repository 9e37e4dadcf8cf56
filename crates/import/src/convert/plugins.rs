//! `LoadPlugin`. mpolsr has no plugins, and does the work of a few itself.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::IpNet;
use mpolsr_text::quoted;

use super::Converter;
use crate::parser::Argument::Text;
use crate::parser::Statement;

const JSONINFO_PORT: u16 = 9090;
const TXTINFO_PORT: u16 = 2006;

impl Converter {
    pub(super) fn plugins(&mut self, file: &[Statement]) {
        let mut while_routed = Vec::new();
        for plugin in file
            .iter()
            .filter(|statement| statement.keyword == "LoadPlugin")
        {
            let Text(path) = plugin.arguments[0] else {
                continue;
            };
            let library = path.rsplit(['/', '\\']).next().unwrap_or(path);
            let name = library.split('.').next().unwrap_or(library);
            match name.trim_start_matches("olsrd_") {
                "jsoninfo" => self.info_server(plugin, "jsoninfo", JSONINFO_PORT),
                "txtinfo" => self.info_server(plugin, "txtinfo", TXTINFO_PORT),
                "nameservice" => self.name_service(plugin),
                "dyn_gw" => while_routed.extend(self.dynamic_gateway(plugin)),
                "dyn_gw_plain" => {
                    // The plugin takes a fixed announcement of the default route away.
                    self.settings.announce.retain(|it| *it != IpNet::default());
                    while_routed.extend(self.dynamic_gateway(plugin));
                }
                "secure" => {
                    let why =
                        "its signatures are not spoken; move all nodes to mpolsr and set key-file";
                    self.obstacle(plugin.line, format!("plugin {}: {why}", quoted(name)));
                }
                other => self.note(
                    plugin.line,
                    format!("plugin {}: {}", quoted(name), advice(other)),
                ),
            }
        }
        self.set_list("announce-if-routed", while_routed);
        let mut networks = self.settings.announce_if_routed.iter();
        self.settings.needs_exact_route = networks.any(|network| network.prefix_len() > 0);
    }

    /// Listens beyond loopback only where the plugin accepted every client.
    fn info_server(&mut self, plugin: &Statement, name: &str, mut port: u16) {
        let (mut listen, mut public) = (None, false);
        for (line, key, value) in parameters(plugin) {
            match (key.as_str(), value.parse::<IpAddr>(), value.parse::<u16>()) {
                ("port", _, Ok(number)) => port = number,
                ("listen", Ok(address), _) => listen = Some(address),
                ("accept", Ok(client), _) if client.is_unspecified() || client.is_loopback() => {
                    public = client.is_unspecified();
                }
                ("accept", ..) => self.note(
                    line,
                    format!("{name} has no list of clients; give it a wider address and use the firewall"),
                ),
                _ => self.note(
                    line,
                    format!("{name}: {} is not carried over", quoted(&key)),
                ),
            }
        }
        let address: IpAddr = match (public, self.ipv6) {
            (true, false) => listen.unwrap_or(Ipv4Addr::UNSPECIFIED.into()),
            (true, true) => listen.unwrap_or(Ipv6Addr::UNSPECIFIED.into()),
            (false, false) => Ipv4Addr::LOCALHOST.into(),
            (false, true) => Ipv6Addr::LOCALHOST.into(),
        };
        self.set(
            plugin.line,
            name,
            SocketAddr::new(address, port).to_string(),
        );
    }

    /// The first name is the node's own. mpolsr writes no hosts file and runs no scripts.
    fn name_service(&mut self, plugin: &Statement) {
        let why = "names are announced and shown, but no hosts file is written";
        self.note(plugin.line, format!("plugin \"nameservice\": {why}"));
        let mut is_named = false;
        for (line, key, value) in parameters(plugin) {
            match key == "name" && !std::mem::replace(&mut is_named, true) {
                true => self.set(line, "name", value.to_owned()),
                false => self.note(
                    line,
                    format!("nameservice: {} is not carried over", quoted(&key)),
                ),
            }
        }
    }

    /// The networks to announce while they are routed: those named, or else the default route.
    fn dynamic_gateway(&mut self, plugin: &Statement) -> Vec<(usize, String)> {
        let mut networks = Vec::new();
        for (line, key, value) in parameters(plugin) {
            match (key.as_str(), network(value)) {
                ("hna", Some(network)) => networks.push((line, network)),
                _ => {
                    let why = "a network is announced while the host has a route to it";
                    self.note(
                        line,
                        format!("dyn_gw: {} is not carried over; {why}", quoted(&key)),
                    );
                }
            }
        }
        if !parameters(plugin).any(|(_, key, _)| key == "hna") {
            networks.push((plugin.line, IpNet::default()));
        }
        networks
            .into_iter()
            .filter_map(|(line, network)| self.of_our_family(line, network))
            .collect()
    }
}

/// Line, key in lower case, and value.
fn parameters<'a>(plugin: &Statement<'a>) -> impl Iterator<Item = (usize, String, &'a str)> {
    plugin
        .body
        .iter()
        .filter_map(|parameter| match parameter.arguments[..] {
            [Text(key), Text(value)] => Some((parameter.line, key.to_lowercase(), value.trim())),
            _ => None,
        })
}

/// An address and a netmask, or a prefix.
fn network(text: &str) -> Option<IpNet> {
    match text.split_once(char::is_whitespace) {
        Some((address, mask)) => {
            IpNet::with_netmask(address.parse().ok()?, mask.trim().parse().ok()?).ok()
        }
        None => text.parse().ok(),
    }
}

fn advice(plugin: &str) -> &'static str {
    match plugin {
        "httpinfo" | "netjson" => "set http for a live map, metrics and NetJSON",
        "dot_draw" => "use `mpolsr topology --dot`",
        "watchdog" => "mpolsr feeds systemd's watchdog",
        "filtergw" => "set announcement-filters, alike on every node or packets may loop",
        _ => "no counterpart; the messages that other nodes' plugins send are still forwarded",
    }
}
