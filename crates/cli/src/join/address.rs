//! An address without a server, after RFC 3927: drawn from a lasting seed, remembered, and drawn
//! again on a conflict. The router notices conflicts at any distance and at any time.

use std::fs;
use std::net::{IpAddr, Ipv4Addr};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use ipnet::{IpNet, Ipv4Net};
use mpolsr_linux::{Netlink, RouteKind};
use mpolsr_node::settings::{Family, Settings};
use mpolsr_node::status::{Route, Status};

use super::interface::Interface;
use super::journal::Journal;
use super::mesh::Mesh;
use super::{Doing, say};
use crate::failure::{Exit, Failure, Outcome};

const DIRECTORY: &str = "/var/lib/mpolsr";
/// A route that is wider is a VPN's way to say "default".
const SHORTEST_PREFIX: u8 = 7;
/// An address that was held for less gives way at once. One that was held longer may have connections,
/// so it is defended for one to two times [`DEFENCE`] (the DEFEND_INTERVAL of RFC 3927).
const YOUTH: Duration = Duration::from_secs(30);
const DEFENCE: Duration = Duration::from_secs(10);

pub struct Addressing {
    link: u32,
    /// `None` if the interface has an address of its own, or IPv4 is not wanted.
    claim: Option<Claim>,
    ipv6: Option<IpNet>,
    /// What we have given the interface.
    added: Vec<IpNet>,
}

struct Claim {
    address: Ipv4Net,
    ranges: [Ipv4Net; 3],
    /// It holds the address for the next time.
    file: PathBuf,
    since: Instant,
    /// The router's count of signs that another node has the address.
    conflicts: u64,
    /// When it ends, and the nodes that were there when it began.
    defence: Option<(Instant, Vec<IpAddr>)>,
    random: fastrand::Rng,
}

impl Addressing {
    pub fn plan(
        mesh: &Mesh,
        interface: &Interface,
        settings: &Settings,
        netlink: &mut Netlink,
    ) -> Result<Self, Failure> {
        let link = interface.link.index;
        let mut kept = netlink.addresses().doing("read the host's addresses")?;
        kept.retain(|it| it.link == link && !interface.is_radio());
        let has_ipv4 = kept.iter().any(|it| it.net.addr().is_ipv4());
        let machine = fs::read("/etc/machine-id").unwrap_or_default();
        let seed = [machine, interface.hardware_address.clone()].concat();
        let [host, file] = ["host", "file"].map(|it| u64::from_be_bytes(mesh.hash(it, &seed)));
        let claim = (settings.family != Family::Ipv6 && !has_ipv4).then(|| {
            let file = Path::new(DIRECTORY).join(format!("address-{file:016x}"));
            let taken = taken_networks(link, netlink).doing("read the host's routes")?;
            Claim::new(mesh.ranges(), host as u16, file, &taken)
        });
        let wants_ipv6 = matches!(settings.family, Family::Ipv6 | Family::Both);
        Ok(Self {
            link,
            claim: claim.transpose()?,
            ipv6: wants_ipv6.then(|| mesh.ipv6_address(host).into()),
            added: Vec::new(),
        })
    }

    /// Has the interface have our addresses, also after another program has flushed it.
    pub fn apply(&mut self, journal: &mut Journal, netlink: &mut Netlink) -> Outcome {
        let ipv4 = self.claim.as_ref().map(|claim| claim.address.into());
        let wanted = Vec::from_iter(ipv4.into_iter().chain(self.ipv6));
        if wanted != self.added {
            for &old in self.added.iter().filter(|it| !wanted.contains(it)) {
                // It may be gone.
                let _ = netlink.remove_subnet(self.link, old);
            }
            journal.note(|entry| entry.added.clone_from(&wanted))?;
            self.claim.iter().for_each(Claim::remember);
            self.added = wanted;
        }
        let present = netlink.addresses().doing("read the host's addresses")?;
        let is_missing = |net: &&IpNet| {
            !present
                .iter()
                .any(|it| (it.link, it.net) == (self.link, **net))
        };
        for &address in self.added.iter().filter(is_missing) {
            (netlink.add_subnet(self.link, address))
                .doing(&format!("add the address {address}"))?;
        }
        Ok(())
    }

    /// Chooses another address if the mesh calls for it.
    pub fn review(&mut self, status: &Status, routes: &[Route], netlink: &mut Netlink) {
        let Some(claim) = &mut self.claim else { return };
        let conflicts = status.counters.get("address_conflicts").copied();
        let (old, now) = (claim.address.addr(), Instant::now());
        let others: Vec<_> = routes.iter().map(|route| route.node).collect();
        if claim.gives_way(now, conflicts.unwrap_or(0), &others) {
            claim.draw(now, claim.address.trunc(), &others);
            say(&format!("Another node has {old} too."));
        } else if let Some(range) =
            claim.later_range(&others, || taken_networks(self.link, netlink).ok())
        {
            claim.take(now, in_range(range, old.to_bits() as u16));
            say(&format!(
                "Another node cannot use the range of {old}, so the mesh moves to {range}."
            ));
        }
    }
}

impl Claim {
    fn new(
        ranges: [Ipv4Net; 3],
        host: u16,
        file: PathBuf,
        taken: &[IpNet],
    ) -> Result<Self, Failure> {
        let last = mpolsr_text::read_file(&file, 64).ok();
        let last = last.and_then(|text| text.trim().parse::<Ipv4Addr>().ok());
        let had = ranges
            .iter()
            .filter(|range| last.is_some_and(|it| range.contains(&it)));
        let Some(&range) = had.chain(&ranges).find(|range| is_free(range, taken)) else {
            let [a, b, c] = ranges;
            return Err(Failure::new(
                Exit::Host,
                format!(
                    "this host uses all of the mesh's ranges, {a}, {b} and {c}; disconnect its VPN"
                ),
            ));
        };
        let seed = getrandom::u64()
            .map_err(std::io::Error::other)
            .doing("draw a number")?;
        Ok(Self {
            address: in_range(range, last.map_or(host, |it| it.to_bits() as u16)),
            ranges,
            file,
            since: Instant::now(),
            conflicts: 0,
            defence: None,
            random: fastrand::Rng::with_seed(seed),
        })
    }

    /// Where that fails, the seed still gives the same address unless there was a conflict.
    fn remember(&self) {
        let text = format!("{}\n", self.address.addr());
        let _ = fs::create_dir_all(DIRECTORY).and_then(|()| fs::write(&self.file, text));
    }

    /// There may be only one sign of a conflict. So a defence holds only if one of the `others` is new,
    /// which is then taken for the twin at another address, and no sign follows.
    fn gives_way(&mut self, now: Instant, conflicts: u64, others: &[IpAddr]) -> bool {
        let is_news = std::mem::replace(&mut self.conflicts, conflicts) < conflicts;
        // What comes just after a change is about the address before.
        let is_sign = is_news && now - self.since > 4 * super::TICK;
        self.defence.take_if(|(end, _)| now > *end + YOUTH);
        match &self.defence {
            _ if is_sign && now - self.since < YOUTH => true,
            Some((end, known)) => {
                now >= *end && (is_sign || others.iter().all(|it| known.contains(it)))
            }
            None => {
                let end = now + DEFENCE.mul_f64(1.0 + self.random.f64());
                self.defence = is_sign.then(|| (end, others.to_vec()));
                false
            }
        }
    }

    fn draw(&mut self, now: Instant, range: Ipv4Net, others: &[IpAddr]) {
        let is_new = |it: &Ipv4Net| *it != self.address && !others.contains(&it.addr().into());
        let draws = std::iter::repeat_with(|| in_range(range, self.random.u16(..)));
        if let Some(address) = draws.take(1000).find(is_new) {
            self.take(now, address);
        }
    }

    fn take(&mut self, now: Instant, address: Ipv4Net) {
        (self.address, self.since, self.defence) = (address, now, None);
    }

    /// A node in a later range has the earlier ones as its own networks, and cannot route to us there.
    fn later_range(
        &self,
        others: &[IpAddr],
        taken: impl FnOnce() -> Option<Vec<IpNet>>,
    ) -> Option<Ipv4Net> {
        let is_used = |range: &Ipv4Net| others.iter().any(|it| IpNet::V4(*range).contains(it));
        let ours = self
            .ranges
            .iter()
            .position(|it| it.contains(&self.address))?;
        let theirs = self
            .ranges
            .iter()
            .rposition(is_used)
            .filter(|&it| it > ours)?;
        let taken = taken()?;
        self.ranges[theirs..]
            .iter()
            .copied()
            .find(|it| is_free(it, &taken))
    }
}

/// Some programs take an address that ends in 0 or 255 for a network's.
fn in_range(range: Ipv4Net, host: u16) -> Ipv4Net {
    let ([a, b, ..], [c, d]) = (range.network().octets(), host.to_be_bytes());
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, d.clamp(1, 254)), range.prefix_len())
}

fn is_free(range: &Ipv4Net, taken: &[IpNet]) -> bool {
    let range = IpNet::V4(*range);
    !taken
        .iter()
        .any(|it| it.contains(&range) || range.contains(it))
}

/// What the host has, or routes to in any table, other than by `link` and the router's TUN devices.
fn taken_networks(link: u32, netlink: &mut Netlink) -> std::io::Result<Vec<IpNet>> {
    let mut addresses = netlink.addresses()?;
    let own: Vec<_> = addresses
        .extract_if(.., |it| it.link == link)
        .map(|it| it.net.addr())
        .collect();
    let (_, routes) = netlink.routes(|route| {
        route.destination.prefix_len() >= SHORTEST_PREFIX && route.kind != RouteKind::Link(link)
    })?;
    let subnets = addresses
        .iter()
        .map(|it| it.net)
        .filter(|it| !own.contains(&it.addr()));
    Ok(subnets
        .chain(routes.iter().map(|it| it.destination))
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claim(taken: &[&str]) -> Result<Claim, Failure> {
        let ranges =
            ["10.200.0.0/16", "198.19.0.0/16", "172.16.0.0/16"].map(|it| it.parse().unwrap());
        let taken: Vec<_> = taken.iter().map(|it| it.parse().unwrap()).collect();
        Claim::new(ranges, 0x07ff, PathBuf::new(), &taken)
    }

    #[test]
    fn the_first_range_that_the_host_does_not_touch_is_taken() {
        let address = |taken| claim(taken).ok().map(|it| it.address.to_string());
        assert_eq!(address(&["10.1.0.0/16"]).unwrap(), "10.200.7.254/16");
        assert_eq!(address(&["10.0.0.0/8"]).unwrap(), "198.19.7.254/16");
        assert_eq!(
            address(&["10.200.3.9/24", "198.18.0.0/15"]).unwrap(),
            "172.16.7.254/16"
        );
        assert_eq!(
            address(&["10.0.0.0/8", "198.19.0.1/32", "172.16.0.0/12"]),
            None
        );
    }

    #[test]
    fn a_young_address_gives_way_at_once_and_an_old_one_unless_the_twin_has() {
        let mut claim = claim(&[]).unwrap();
        let (start, nodes) = (claim.since, [1, 2].map(|it| IpAddr::from([10, 200, 0, it])));
        let mut gives_way = |second, signs, others: usize| {
            claim.gives_way(start + Duration::from_secs(second), signs, &nodes[..others])
        };
        assert!(!gives_way(4, 0, 1) && gives_way(5, 1, 1));
        assert!(!gives_way(100, 2, 1) && !gives_way(109, 3, 1) && gives_way(121, 3, 1));
        assert!(!gives_way(900, 4, 1) && !gives_way(921, 4, 2) && gives_way(925, 5, 2));
    }
}
