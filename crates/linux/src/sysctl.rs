//! The per-interface settings under `/proc/sys/net`.

use std::{fs, io};

use crate::Family;

/// The setting `name` of `scope`, which is an interface, `all` or `default`, as the
/// `sysctl` command takes it.
pub fn key(family: Family, scope: &str, name: &str) -> String {
    let family = match family {
        Family::V4 => "ipv4",
        Family::V6 => "ipv6",
    };
    // Slashes, because an interface's name may contain dots.
    format!("net/{family}/conf/{scope}/{name}")
}

/// The value of a [`key`].
pub fn read(key: &str) -> io::Result<i32> {
    let text = fs::read_to_string(format!("/proc/sys/{key}"))?;
    text.trim()
        .parse()
        .map_err(|_| io::ErrorKind::InvalidData.into())
}

/// Sets a [`key`].
pub fn write(key: &str, value: i32) -> io::Result<()> {
    fs::write(format!("/proc/sys/{key}"), value.to_string())
}

/// Whether TCP's default congestion control is a version of BBR, and CUBIC is there too.
pub fn has_cubic_and_prefers_bbr() -> bool {
    let read = |name| fs::read_to_string(format!("/proc/sys/net/ipv4/{name}")).unwrap_or_default();

    read("tcp_congestion_control").starts_with("bbr")
        && read("tcp_available_congestion_control").contains("cubic")
}
