//! Checks of one interface's own settings.

use std::io;
use std::net::IpAddr;

use mpolsr_linux::wifi::{self, Mode};
use mpolsr_linux::{Address, Family, Link, Netlink, sysctl};

use super::finding::{Finding, Verdict, word};
use super::tools::output_of;

/// The TUN device's least MTU, plus the headers of a sealed frame with a path of usual length.
const LEAST_MTU: [(Family, usize); 2] = [(Family::V4, 552 + 116), (Family::V6, 1280 + 200)];
const USUAL_MTU: usize = 1500;

pub struct Interface {
    pub link: Link,
    /// Its addresses that a node can go by.
    pub addresses: Vec<Address>,
    /// Its name, quoted for a shell.
    pub word: String,
}

impl Interface {
    /// The interface, or the finding that there is none of that name.
    pub fn find(name: &str) -> io::Result<Result<Self, Finding>> {
        let mut netlink = Netlink::open()?;
        let links = netlink.links()?;
        let Some(link) = links.iter().find(|link| link.name == name).cloned() else {
            let known: Vec<_> = links.iter().take(12).map(|link| &*link.name).collect();
            let detail = format!(
                "there is no such interface; this host has {}",
                known.join(", ")
            );
            return Ok(Err(Verdict::Fail
                .of("link", detail)
                .fix("ip -brief address")));
        };
        let mut addresses = netlink.addresses()?;
        let link_local =
            |address| matches!(address, IpAddr::V6(address) if address.is_unicast_link_local());
        let is_on = |address: &Address, name| {
            let link = links.iter().find(|link| link.index == address.link);
            address.ready && link.is_some_and(|link| link.name == name)
        };
        let is_named = addresses.iter().any(|own| {
            is_on(own, "lo") && own.net.addr().is_ipv6() && !own.net.addr().is_loopback()
        });
        addresses.retain(|address| is_on(address, name));
        // With a name on the loopback interface, a link-local address will do for want of any other.
        if !is_named || addresses.iter().any(|own| !link_local(own.net.addr())) {
            addresses.retain(|own| !link_local(own.net.addr()));
        }
        Ok(Ok(Self {
            link,
            addresses,
            word: word(name),
        }))
    }

    pub fn is_usable(&self) -> bool {
        self.link.up && self.link.carrier && !self.addresses.is_empty()
    }

    /// The families in which it has an address.
    pub fn families(&self) -> impl Iterator<Item = Family> {
        let has = |&family: &Family| {
            self.addresses
                .iter()
                .any(|address| Family::of(address.net.addr()) == family)
        };
        Family::BOTH.into_iter().filter(has)
    }

    pub fn check(&self, daemon_runs: bool) -> Vec<Finding> {
        let mode = wifi::mode(self.link.index);
        let radio = matches!(mode, Ok(Some(_)));
        let mesh_fwding = ["dev", &self.link.name, "get", "mesh_param", "mesh_fwding"];
        vec![
            self.state(radio),
            self.address(),
            wifi_mode(&self.word, mode, || {
                output_of("iw", &mesh_fwding).trim() == "1"
            }),
            self.mtu(),
            self.rp_filter(daemon_runs),
        ]
    }

    fn state(&self, radio: bool) -> Finding {
        const CHECK: &str = "link";
        let name = &self.word;
        match (self.link.up, self.link.carrier) {
            (true, true) => Verdict::Ok.of(CHECK, "up"),
            (false, _) => Verdict::Fail
                .of(CHECK, "down")
                .fixes(radio.then(|| "sudo rfkill unblock wifi".into()))
                .fix(format!("sudo ip link set dev {name} up")),
            (true, false) if radio => Verdict::Fail
                .of(CHECK, "up, but it has joined no network")
                .fixes(join_ad_hoc(name)),
            (true, false) => Verdict::Fail
                .of(
                    CHECK,
                    "up, but without a carrier: see to the cable or the far end",
                )
                .fix(format!("ip monitor link dev {name}")),
        }
    }

    fn address(&self) -> Finding {
        const CHECK: &str = "address";
        let texts: Vec<_> = self
            .addresses
            .iter()
            .map(|address| address.net.to_string())
            .collect();
        if texts.is_empty() {
            Verdict::Fail
                .of(
                    CHECK,
                    "none, link-local ones aside; give each node its own, for example:",
                )
                .fix(format!(
                    "sudo ip address add 10.77.0.1/16 dev {}",
                    self.word
                ))
        } else {
            Verdict::Ok.of(CHECK, texts.join(", "))
        }
    }

    fn mtu(&self) -> Finding {
        const CHECK: &str = "mtu";
        let mtu = self.link.mtu;
        let too_small = LEAST_MTU
            .iter()
            .find(|(family, least)| mtu < *least && self.families().any(|used| used == *family));
        match too_small {
            None => Verdict::Ok.of(CHECK, mtu.to_string()),
            Some((family, _)) => Verdict::Warn
                .of(CHECK, format!("{mtu} leaves {family} too little room behind the header, so frames go in pieces"))
                .fix(format!("sudo ip link set dev {} mtu {USUAL_MTU}", self.word)),
        }
    }

    /// The kernel applies the larger of the two values: 1 is strict, 2 is loose.
    fn rp_filter(&self, daemon_runs: bool) -> Finding {
        const CHECK: &str = "rp_filter";
        let keys =
            ["all", &self.link.name].map(|scope| sysctl::key(Family::V4, scope, "rp_filter"));
        let values = keys.each_ref().map(|key| sysctl::read(key).unwrap_or(0));
        let has_ipv4 = self.families().any(|family| family == Family::V4);
        let single = self
            .addresses
            .iter()
            .any(|address| address.net.prefix_len() == 32 && address.net.addr().is_ipv4());
        let harm = match values[0].max(values[1]) {
            0 => return Verdict::Ok.of(CHECK, "off"),
            _ if !has_ipv4 => return Verdict::Ok.of(CHECK, "on, which affects only IPv4"),
            1 => "strict, which drops the neighbours' packets",
            _ if single => "loose, which with a /32 address drops the packets of new neighbours",
            _ => return Verdict::Ok.of(CHECK, "loose"),
        };
        let writable = |key: &String| {
            std::fs::OpenOptions::new()
                .write(true)
                .open(format!("/proc/sys/{key}"))
                .is_ok()
        };
        let finding = if daemon_runs {
            Verdict::Fail.of(CHECK, harm)
        } else if keys.iter().all(writable) {
            return Verdict::Ok.of(
                CHECK,
                "on, and the daemon will turn it off here while it runs",
            );
        } else {
            Verdict::Warn.of(
                CHECK,
                format!("{harm}; a daemon of this user could not change it"),
            )
        };
        let set = keys.iter().zip(values).filter(|(_, value)| *value != 0);
        finding.fixes(set.map(|(key, _)| format!("sudo sysctl -w {}=0", word(key))))
    }
}

fn wifi_mode(name: &str, mode: io::Result<Option<Mode>>, forwards: impl Fn() -> bool) -> Finding {
    const CHECK: &str = "wifi";
    match mode {
        Ok(None) => Verdict::Ok.of(CHECK, "not a radio"),
        Ok(Some(Mode::AdHoc)) => Verdict::Ok.of(CHECK, "ad hoc mode"),
        Ok(Some(Mode::Mesh)) if !forwards() => Verdict::Ok.of(CHECK, "802.11s mode"),
        Ok(Some(Mode::Mesh)) => Verdict::Warn
            .of(CHECK, "802.11s mode with its own forwarding on, which hides the hops")
            .fix(format!("sudo iw dev {name} set mesh_param mesh_fwding 0")),
        Ok(Some(mode)) => Verdict::Warn
            .of(CHECK, format!("{mode} mode, in which stations do not reach each other directly; for ad hoc mode:"))
            .fixes(join_ad_hoc(name)),
        Err(error) => Verdict::Unknown.of(CHECK, format!("the mode cannot be read: {error}")).fix(format!("iw dev {name} info")),
    }
}

fn join_ad_hoc(name: &str) -> [String; 5] {
    [
        format!("sudo nmcli device set {name} managed no  # if NetworkManager runs"),
        format!("sudo ip link set dev {name} down"),
        format!("sudo iw dev {name} set type ibss"),
        format!("sudo ip link set dev {name} up"),
        format!("sudo iw dev {name} ibss join mpolsr 2412 fixed-freq 02:6d:70:6f:6c:73"),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::doctor::finding::render;

    #[test]
    fn a_client_radio_is_shown_the_way_to_ad_hoc_mode() {
        let finding = wifi_mode("wlan0", Ok(Some(Mode::Managed)), || false);
        assert_eq!(finding.verdict, Verdict::Warn);
        assert!(render(&[finding]).contains("sudo iw dev wlan0 set type ibss"));
        assert_eq!(
            wifi_mode("wlan0", Ok(Some(Mode::AdHoc)), || false).verdict,
            Verdict::Ok
        );
    }
}
