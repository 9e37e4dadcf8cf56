//! The program that has a Wi-Fi interface before and after `join`.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use mpolsr_linux::{Link, Netlink};
use serde::{Deserialize, Serialize};

/// NetworkManager's states of a device.
const UNMANAGED: u32 = 10;
const DISCONNECTED: u32 = 30;
/// For a manager to follow. It takes about a second.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Manager {
    /// With the UUID and the name of the connection that is active.
    NetworkManager(Option<(String, String)>),
    /// wpa_supplicant alone.
    Supplicant,
}

impl Manager {
    pub fn of(link: &Link, netlink: &mut Netlink) -> Option<Self> {
        let interface = &*link.name;
        let field = |name| nmcli_field(interface, name);
        // From another network namespace, these tools would reach the host's interface of that name.
        let [address, _] = netlink.hardware_addresses(link.index).ok()?;
        let text = Vec::from_iter(address.iter().map(|it| format!("{it:02x}"))).join(":");
        let has_address = |output: String| output.to_lowercase().contains(&text);
        if state(interface).is_some_and(|it| it > UNMANAGED)
            && field("GENERAL.HWADDR").is_some_and(has_address)
        {
            let uuids = output(
                "nmcli",
                &["-g", "DEVICE,UUID", "connection", "show", "--active"],
            );
            let uuid = |line: &str| Some(line.strip_prefix(interface)?.strip_prefix(':')?.into());
            let uuid = uuids.ok().and_then(|lines| lines.lines().find_map(uuid));
            return Some(Self::NetworkManager(uuid.zip(field("GENERAL.CONNECTION"))));
        }
        let status = output("wpa_cli", &["-i", interface, "status"]);
        status.is_ok_and(has_address).then_some(Self::Supplicant)
    }

    /// The network that the interface is in, if that is known.
    pub fn network(&self) -> Option<&str> {
        match self {
            Self::NetworkManager(Some((_, name))) => Some(name),
            _ => None,
        }
    }

    pub fn release(&self, interface: &str) -> io::Result<()> {
        if let Self::Supplicant = self {
            return output("wpa_cli", &["-i", interface, "disconnect"]).map(drop);
        }
        output("nmcli", &["device", "set", interface, "managed", "no"])?;
        await_state(interface, |state| state == UNMANAGED);
        Ok(())
    }

    pub fn resume(&self, interface: &str) -> io::Result<()> {
        let Self::NetworkManager(connection) = self else {
            // It refuses until it has seen the interface come up.
            let reconnects =
                || output("wpa_cli", &["-i", interface, "reconnect"]).is_ok_and(|it| it == "OK");
            return match wait_until(reconnects) {
                true => Ok(()),
                false => Err(io::Error::other("wpa_supplicant does not reconnect")),
            };
        };
        output("nmcli", &["device", "set", interface, "managed", "yes"])?;
        if let Some((uuid, _)) = connection {
            await_state(interface, |state| state >= DISCONNECTED);
            // The network may be out of range by now.
            let up = [
                "--wait",
                "0",
                "connection",
                "up",
                "uuid",
                uuid,
                "ifname",
                interface,
            ];
            let _ = output("nmcli", &up);
        }
        Ok(())
    }
}

fn await_state(interface: &str, is_reached: impl Fn(u32) -> bool) {
    wait_until(|| state(interface).is_none_or(&is_reached));
}

fn wait_until(holds: impl Fn() -> bool) -> bool {
    let began = Instant::now();
    while began.elapsed() < PATIENCE {
        if holds() {
            return true;
        }
        std::thread::sleep(super::TICK);
    }
    false
}

fn state(interface: &str) -> Option<u32> {
    nmcli_field(interface, "GENERAL.STATE")?
        .split(' ')
        .next()?
        .parse()
        .ok()
}

fn nmcli_field(interface: &str, name: &str) -> Option<String> {
    output(
        "nmcli",
        &["--escape", "no", "-g", name, "device", "show", interface],
    )
    .ok()
}

/// A second Ctrl-C does not reach the program.
fn output(program: &str, arguments: &[&str]) -> io::Result<String> {
    let mut command = Command::new(program);
    command.args(arguments).env("LC_ALL", "C.UTF-8");
    let output = command.stdin(Stdio::null()).process_group(0).output()?;
    let text = |bytes| String::from_utf8_lossy(bytes).trim().to_owned();
    match output.status.success() {
        true => Ok(text(&output.stdout)),
        false => Err(io::Error::other(format!(
            "{program}: {}",
            text(&output.stderr)
        ))),
    }
}
