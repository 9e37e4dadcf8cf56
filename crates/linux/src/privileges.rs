//! Capabilities and the user. They belong to a thread, so shed them before starting any.

use std::io;
use std::os::fd::AsFd;

use nix::sys::prctl;
use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::{Gid, Uid, User, geteuid, setgroups, setresgid, setresuid};
use rustix::thread::{
    CapabilitySet, CapabilitySets, capabilities, remove_capability_from_bounding_set,
    set_capabilities,
};

const NEEDED: [(CapabilitySet, &str); 3] = [
    (CapabilitySet::NET_ADMIN, "CAP_NET_ADMIN"),
    (CapabilitySet::NET_RAW, "CAP_NET_RAW"),
    (CapabilitySet::NET_BIND_SERVICE, "CAP_NET_BIND_SERVICE"),
];
/// For routes, and for port 698 on an interface that appears later.
const KEPT: CapabilitySet = CapabilitySet::NET_ADMIN.union(CapabilitySet::NET_BIND_SERVICE);

/// The capabilities that the daemon needs to start and this thread lacks.
pub fn missing() -> Vec<&'static str> {
    let held = capabilities(None).map_or(CapabilitySet::empty(), |sets| sets.effective);
    let lacking = NEEDED.iter().filter(|(needed, _)| !held.contains(*needed));
    lacking.map(|(_, name)| *name).collect()
}

/// A user to run as.
#[derive(Clone, Copy, Debug)]
pub struct Account(Uid, Gid);

impl Account {
    /// The user of this name, if there is one.
    pub fn named(name: &str) -> io::Result<Option<Self>> {
        Ok(User::from_name(name)?.map(|user| Self(user.uid, user.gid)))
    }

    /// Its number.
    pub fn user_id(self) -> u32 {
        self.0.as_raw()
    }
}

/// The user that this process acts as.
pub fn user_id() -> u32 {
    geteuid().as_raw()
}

/// The user that the process at the other end of a Unix socket was when it listened or connected.
pub fn peer_user(socket: &impl AsFd) -> io::Result<u32> {
    Ok(getsockopt(socket, sockopt::PeerCredentials)?.uid())
}

/// Becomes `account` if one is given, and gives up for good every capability but
/// `CAP_NET_ADMIN` and `CAP_NET_BIND_SERVICE`. One that stays root also keeps `CAP_DAC_READ_SEARCH`,
/// so that a reload can read the files that the start could.
pub fn shed(account: Option<Account>) -> io::Result<()> {
    prctl::set_no_new_privs()?;
    // By number, since the kernel may know capabilities that rustix has no name for.
    for capability in (0..u64::BITS).map(|bit| CapabilitySet::from_bits_retain(1 << bit)) {
        // Without CAP_SETPCAP this fails, and `no_new_privs` alone keeps them out of reach.
        let _ = remove_capability_from_bounding_set(capability);
    }
    if let Some(Account(user, group)) = account.filter(|account| account.0 != geteuid()) {
        prctl::set_keepcaps(true)?;
        setgroups(&[])?;
        setresgid(group, group, group)?;
        setresuid(user, user, user)?;
    }
    let reading = match geteuid().is_root() {
        true => capabilities(None)?.permitted & CapabilitySet::DAC_READ_SEARCH,
        false => CapabilitySet::empty(),
    };
    let kept = CapabilitySets {
        effective: KEPT | reading,
        permitted: KEPT | reading,
        inheritable: CapabilitySet::empty(),
    };
    Ok(set_capabilities(None, kept)?)
}
