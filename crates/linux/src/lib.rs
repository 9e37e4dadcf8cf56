//! What mpolsr needs from the Linux kernel: the TUN device and its offloads, sockets,
//! netlink, sysctls and capabilities. Mechanism only; the daemon decides what to do.
//!
//! This is the only crate with `unsafe` code, and each use states why it is sound.

mod clock;
mod family;
mod memberships;
pub mod memory;
mod netlink;
mod offload;
mod poller;
pub mod privileges;
mod socket;
pub mod sysctl;
mod tun;
mod watched;

pub use clock::{Alarm, Clock};
pub use family::Family;
pub use memberships::memberships;
pub use netlink::filter::Filter;
pub use netlink::link::{Address, Link};
pub use netlink::route::{MAIN_TABLE, Route, RouteKind};
pub use netlink::rule::{Action, Mark, Rule, Selector};
pub use netlink::setup::Saved;
pub use netlink::traffic::{Diversion, Fate};
pub use netlink::{Changes, Netlink, nftables, wifi};
pub use poller::{Poller, Waker};
pub use socket::raw::{EchoSocket, LoopSocket, RawSocket};
pub use socket::receive::{Batch, Inbox};
pub use socket::udp::MeshSocket;
pub use tun::{Tun, TunReader, TunWriter};
pub use watched::Watched;

/// The host's name.
pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into()
}

/// The parsers of what the kernel says, for the fuzzer. Each returns whether it took its input.
#[cfg(feature = "fuzzing")]
pub mod fuzzing {
    pub use crate::netlink::parse_all as netlink;
    pub use crate::offload::{coalesce_all, segment_read};
}
