//! Capabilities and the user. They belong to a thread, so shed them before starting any.
#![allow(unsafe_code)]

use std::io;

use nix::errno::Errno;
use nix::sys::prctl;
use nix::unistd::{Gid, Uid, User, geteuid, setgroups, setresgid, setresuid};

const VERSION_3: u32 = 0x2008_0522;
const NET_BIND_SERVICE: u32 = 1 << 10;
const NET_ADMIN: u32 = 1 << 12;
const NET_RAW: u32 = 1 << 13;
const NEEDED: [(u32, &str); 3] = [
    (NET_ADMIN, "CAP_NET_ADMIN"),
    (NET_RAW, "CAP_NET_RAW"),
    (NET_BIND_SERVICE, "CAP_NET_BIND_SERVICE"),
];
/// For routes, and for port 698 on an interface that appears later.
const KEPT: u32 = NET_ADMIN | NET_BIND_SERVICE;

/// `struct __user_cap_data_struct`; two of them hold 64 capabilities.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct Sets {
    effective: u32,
    permitted: u32,
    inheritable: u32,
}

fn exchange(call: libc::c_long, sets: &mut [Sets; 2]) -> io::Result<()> {
    let mut header = [VERSION_3, 0];
    // SAFETY: `capget` and `capset` take a header of two words and, in version 3, two sets.
    Errno::result(unsafe { libc::syscall(call, header.as_mut_ptr(), sets.as_mut_ptr()) })?;
    Ok(())
}

/// The capabilities that the daemon needs to start and this thread lacks.
pub fn missing() -> Vec<&'static str> {
    let mut sets = [Sets::default(); 2];
    let held = exchange(libc::SYS_capget, &mut sets).map_or(0, |()| sets[0].effective);
    let lacking = NEEDED.iter().filter(|(bit, _)| held & bit == 0);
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
}

/// The user that this process acts as.
pub fn user_id() -> u32 {
    geteuid().as_raw()
}

/// Becomes `account` if one is given, and gives up for good every capability but
/// `CAP_NET_ADMIN` and `CAP_NET_BIND_SERVICE`.
pub fn shed(account: Option<Account>) -> io::Result<()> {
    prctl::set_no_new_privs()?;
    for capability in 0..64 as libc::c_ulong {
        // Without CAP_SETPCAP this fails, and `no_new_privs` alone keeps them out of reach.
        // SAFETY: the call takes only numbers.
        unsafe { libc::prctl(libc::PR_CAPBSET_DROP, capability, 0, 0, 0) };
    }
    if let Some(Account(user, group)) = account.filter(|account| account.0 != geteuid()) {
        prctl::set_keepcaps(true)?;
        setgroups(&[])?;
        setresgid(group, group, group)?;
        setresuid(user, user, user)?;
    }
    let kept = Sets {
        effective: KEPT,
        permitted: KEPT,
        inheritable: 0,
    };
    exchange(libc::SYS_capset, &mut [kept, Sets::default()])
}
