//! What follows from a mesh's name. Laptops of different releases must agree on all of it.

use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{Ipv4Net, Ipv6Net};
use mpolsr_linux::wifi::{self, Cell};
use ring::digest::{SHA256, digest};

/// Those of 2.4 GHz that do not overlap, and that every country allows.
const CHANNELS: [u32; 3] = [1, 6, 11];

#[derive(clap::Args)]
pub struct Mesh {
    /// The name of the mesh, which all its members give
    #[arg(value_parser = crate::passphrase::mesh_name)]
    pub name: String,
    /// The kind of Wi-Fi network
    #[arg(long, value_enum, default_value_t = Mode::AdHoc)]
    mode: Mode,
    /// The Wi-Fi channel [default: 1, 6 or 11, by the name]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=177))]
    channel: Option<u32>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Mode {
    /// IBSS
    #[value(alias = "ibss", alias = "adhoc")]
    AdHoc,
    /// 802.11s, without its own forwarding
    #[value(alias = "802.11s")]
    Mesh,
}

impl Mesh {
    /// Bytes that follow from the name, a `purpose` and `more`.
    pub fn hash<const N: usize>(&self, purpose: &str, more: &[u8]) -> [u8; N] {
        let text = format!("mpolsr {purpose} 1 {}\0", self.name);
        let hash = digest(&SHA256, &[text.as_bytes(), more].concat());
        std::array::from_fn(|at| hash.as_ref()[at])
    }

    pub fn channel(&self) -> u32 {
        let [byte] = self.hash("channel", &[]);
        (self.channel).unwrap_or(CHANNELS[usize::from(byte) % CHANNELS.len()])
    }

    pub fn cell(&self) -> Cell {
        // With a fixed one, groups that start out of range are one cell when they meet.
        let mut bssid = self.hash("cell", &[]);
        bssid[0] = 0x02;
        Cell {
            mode: match self.mode {
                Mode::AdHoc => wifi::Mode::AdHoc,
                Mode::Mesh => wifi::Mode::Mesh,
            },
            name: self.name.clone(),
            frequency: frequency(self.channel()),
            bssid,
        }
    }

    /// The ranges for addresses, the preferred first: one of RFC 1918 that few routers hand out, then
    /// for hosts whose VPN takes all of 10/8 one of RFC 2544, and the one below Docker's.
    pub fn ranges(&self) -> [Ipv4Net; 3] {
        let [byte] = self.hash("range", &[]);
        [[10, 128 + byte % 112], [198, 19], [172, 16]]
            .map(|[a, b]| Ipv4Net::new_assert(Ipv4Addr::new(a, b, 0, 0), 16))
    }

    /// A unique local address (RFC 4193) of this mesh.
    pub fn ipv6_address(&self, host: u64) -> Ipv6Net {
        let prefix = u64::from_be_bytes(self.hash("prefix", &[])) >> 24 << 16 | 0xfd << 56;
        Ipv6Net::new_assert(
            Ipv6Addr::from_bits(u128::from(prefix) << 64 | u128::from(host)),
            64,
        )
    }
}

/// In MHz.
pub fn frequency(channel: u32) -> u32 {
    match channel {
        ..14 => 2407 + 5 * channel,
        14 => 2484,
        _ => 5000 + 5 * channel,
    }
}
