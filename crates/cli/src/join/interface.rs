//! Choosing the interface, keeping it in the cell, and giving it back.

use std::io;
use std::time::{Duration, Instant};

use mpolsr_linux::wifi::{Abilities, Cell, Mode, Radio};
use mpolsr_linux::{Link, Netlink};
use rustix::io::Errno;

use super::journal::{Entry, Journal};
use super::manager::Manager;
use super::mesh::{Mesh, frequency};
use super::{Doing, say};
use crate::failure::{Exit, Failure, Outcome};
use crate::output::remark;

/// A radio that leaves the cell this often within that time has another master. NetworkManager's
/// supplicant may take it out once, as it lets go.
const MOST_REJOINS: usize = 5;
const REJOIN_TIME: Duration = Duration::from_secs(30);

pub struct Interface {
    pub link: Link,
    pub hardware_address: Vec<u8>,
    radio: Option<(Radio, Cell)>,
    manager: Option<Manager>,
    joined_at: Vec<Instant>,
}

impl Interface {
    /// The one that is `named`, or else a radio that can join, and an idle one before a busy one.
    pub fn choose(
        named: Option<&str>,
        mesh: &Mesh,
        netlink: &mut Netlink,
    ) -> Result<Self, Failure> {
        let mut links = netlink.links().doing("list the interfaces")?;
        links.retain(|link| link.name != "lo");
        links.sort_by_key(|link| link.carrier);
        let mut objections = Vec::new();
        for link in links
            .iter()
            .filter(|link| named.is_none_or(|it| it == link.name))
        {
            let mut radio = Radio::open(link.index).doing("ask about Wi-Fi")?;
            if radio.is_none() && named.is_none() {
                continue;
            }
            let manager = radio.as_ref().and_then(|_| Manager::of(link, netlink));
            let objection = radio.as_mut().map(|radio| {
                let is_busy = link.carrier && manager.is_none();
                let present = Some(Mode::of(radio.interface_type()?)).filter(|_| is_busy);
                Ok(objection(&link.name, present, &radio.abilities()?, mesh))
            });
            if let Some(Some(objection)) = objection.transpose().doing("ask about Wi-Fi")? {
                objections.push(objection);
                continue;
            }
            let [_, hardware_address] =
                (netlink.hardware_addresses(link.index)).doing("read the interface")?;
            return Ok(Self {
                link: link.clone(),
                hardware_address,
                radio: radio.map(|radio| (radio, mesh.cell())),
                manager,
                joined_at: Vec::new(),
            });
        }
        let known = match Vec::from_iter(links.iter().map(|link| &*link.name)).join(", ") {
            names if names.is_empty() => "none but lo".into(),
            names => names,
        };
        Err(match named {
            _ if !objections.is_empty() => {
                Failure::new(Exit::Host, objections.join("\n") + "\nNothing was changed.")
            }
            Some(name) => Failure::new(
                Exit::BadInput,
                format!("there is no interface {name}; this host has {known}"),
            ),
            None => Failure::new(
                Exit::Host,
                format!(
                    "found no Wi-Fi interface; name another with --interface. This host has {known}"
                ),
            ),
        })
    }

    pub fn is_radio(&self) -> bool {
        self.radio.is_some()
    }

    /// Says what [`Self::take`] will do.
    pub fn explain(&self, mesh: &Mesh) {
        let (name, channel) = (&self.link.name, mesh.channel());
        let Some((_, cell)) = &self.radio else {
            return say(&format!("{name} is not wireless, and is used as it is."));
        };
        let leaving = match self.manager.as_ref().and_then(Manager::network) {
            Some(network) => format!("leave the network {network} and "),
            None if self.link.carrier => "leave its present network and ".into(),
            None => String::new(),
        };
        let mode = if cell.mode == Mode::Mesh {
            "802.11s"
        } else {
            "ad hoc"
        };
        say(&format!(
            "{name} will {leaving}join {}: {mode}, channel {channel}.",
            cell.name
        ));
    }

    pub fn take(&mut self, journal: &mut Journal, netlink: &mut Netlink) -> Outcome {
        let Link {
            index, name, up, ..
        } = self.link.clone();
        let is_by_hand =
            self.is_radio() && !matches!(self.manager, Some(Manager::NetworkManager(_)));
        let saved = is_by_hand.then(|| netlink.save(index)).transpose();
        let interface_type = self
            .radio
            .as_mut()
            .map(|it| it.0.interface_type())
            .transpose();
        let entry = Entry {
            name: name.clone(),
            index,
            hardware_address: self.hardware_address.clone(),
            was_up: up,
            interface_type: interface_type.doing("read the radio's mode")?,
            manager: self.manager.clone(),
            saved: saved.doing("read the interface")?.unwrap_or_default(),
            added: Vec::new(),
            processes: vec![std::process::id()],
        };
        journal.note(|it| *it = entry)?;
        if let Some(manager) = &self.manager {
            manager
                .release(&name)
                .doing(&format!("take {name} from its manager"))?;
        }
        match self.radio {
            Some(_) => flush(index, netlink).and_then(|()| self.join_cell(netlink)),
            None => netlink.set_state(index, true),
        }
        .map_err(|error| self.refusal(error))
    }

    /// Brings the radio back into the cell after a suspend, or whatever else has taken it out.
    pub fn hold(&mut self, netlink: &mut Netlink) -> Outcome {
        let name = self.link.name.clone();
        let link = netlink
            .link(self.link.index)
            .doing(&format!("find {name} any more"))?;
        let Some((radio, cell)) = &mut self.radio else {
            return Ok(());
        };
        if link.up
            && radio
                .interface_type()
                .is_ok_and(|it| Mode::of(it) == cell.mode)
        {
            return Ok(());
        }
        self.joined_at.retain(|at| at.elapsed() < REJOIN_TIME);
        if self.joined_at.len() >= MOST_REJOINS {
            let cause = format!(
                "another program keeps taking {name} back; stop iwd, wpa_supplicant or connman first"
            );
            return Err(Failure::new(Exit::Host, cause));
        }
        match self.join_cell(netlink) {
            // It is switched off for now, as during a suspend.
            Err(error) if is_blocked(&error) => Ok(()),
            outcome => outcome.map_err(|error| self.refusal(error)),
        }
    }

    fn join_cell(&mut self, netlink: &mut Netlink) -> io::Result<()> {
        let Some((radio, cell)) = &mut self.radio else {
            return Ok(());
        };
        netlink.set_state(self.link.index, false)?;
        radio.set_interface_type(cell.mode.interface_type())?;
        netlink.set_state(self.link.index, true)?;
        self.joined_at.push(Instant::now());
        radio.join(cell)
    }

    fn refusal(&self, error: io::Error) -> Failure {
        let name = &self.link.name;
        let cause = match is_blocked(&error) {
            true => {
                format!("{name} is switched off; see its switch, and run `rfkill unblock wifi`")
            }
            false => format!("{name} does not join: {error}; `dmesg` may say why"),
        };
        Failure::new(Exit::Host, cause)
    }
}

fn is_blocked(error: &io::Error) -> bool {
    Errno::from_io_error(error) == Some(Errno::RFKILL)
}

/// Why a radio cannot join. It is connected in the mode `present`, and nothing would bring that back.
fn objection(name: &str, present: Option<Mode>, can: &Abilities, mesh: &Mesh) -> Option<String> {
    let (cell, channel) = (mesh.cell(), mesh.channel());
    let list = |items: Vec<String>| {
        if items.is_empty() {
            "none".into()
        } else {
            items.join(", ")
        }
    };
    if !can.modes.contains(&cell.mode) {
        let remedy = match [Mode::AdHoc, Mode::Mesh]
            .iter()
            .find(|it| can.modes.contains(it))
        {
            Some(other) => format!("give --mode {other} on every laptop"),
            None => "use a USB adapter that has it, or a cable with --interface".into(),
        };
        let modes = list(can.modes.iter().map(Mode::to_string).collect());
        return Some(format!(
            "{name} has no {} mode. Its modes are: {modes}; {remedy}.",
            cell.mode
        ));
    }
    if !can.frequencies.contains(&cell.frequency) {
        let channels = (1..=177).filter(|&it| can.frequencies.contains(&frequency(it)));
        let channels = list(channels.map(|it| it.to_string()).collect());
        return Some(format!(
            "{name} may not start a network on channel {channel}. Its channels are: {channels}; \
             give one with --channel on every laptop."
        ));
    }
    present.filter(|&it| it != Mode::Managed).map(|mode| {
        format!(
            "{name} is in use in {mode} mode; end that, or route on it with `mpolsr run {name}`."
        )
    })
}

fn flush(link: u32, netlink: &mut Netlink) -> io::Result<()> {
    for address in netlink.addresses()?.iter().filter(|it| it.link == link) {
        // Removing one may take others with it.
        let _ = netlink.remove_subnet(link, address.net);
    }
    Ok(())
}

/// Each step is tried whatever became of those before.
pub fn give_back(entry: &Entry) -> Outcome {
    let Entry { name, index, .. } = entry;
    let mut netlink = Netlink::open().doing("open a netlink socket")?;
    // It has been unplugged, or the entry is of an earlier network namespace.
    if !(netlink.hardware_addresses(*index)).is_ok_and(|[_, it]| it == entry.hardware_address) {
        return Ok(());
    }
    for &address in &entry.added {
        // It may be gone.
        let _ = netlink.remove_subnet(*index, address);
    }
    let mut steps = Vec::new();
    if let Some(interface_type) = entry.interface_type {
        steps.push(netlink.set_state(*index, false));
        let set =
            |it: Option<Radio>| it.map_or(Ok(()), |mut it| it.set_interface_type(interface_type));
        steps.push(Radio::open(*index).and_then(set));
    }
    let state = netlink.set_state(*index, entry.was_up);
    steps.push(state.or_else(|error| {
        if is_blocked(&error) {
            Ok(())
        } else {
            Err(error)
        }
    }));
    for error in entry
        .saved
        .iter()
        .filter_map(|it| netlink.restore(it).err())
    {
        remark(&format!(
            "an address or route of {name} did not come back: {error}"
        ));
    }
    steps.extend(entry.manager.iter().map(|manager| manager.resume(name)));
    Result::from_iter(steps).doing(&format!("give {name} back in full"))
}
