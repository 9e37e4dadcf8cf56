//! nl80211: what a radio can do, and having it join a cell.

use std::io;

use super::Channel;
use super::message::{Attributes, Request};
use super::wifi::{
    ATTR_IFINDEX, ATTR_IFTYPE, ATTR_MAC, CMD_GET_INTERFACE, Mode, connect, parse_mode,
};

// From linux/nl80211.h.
const CMD_GET_WIPHY: u8 = 1;
const CMD_SET_INTERFACE: u8 = 6;
const CMD_JOIN_IBSS: u8 = 43;
const CMD_JOIN_MESH: u8 = 68;
const ATTR_WIPHY_BANDS: u16 = 22;
const ATTR_MESH_ID: u16 = 24;
const ATTR_SUPPORTED_IFTYPES: u16 = 32;
const ATTR_MESH_CONFIG: u16 = 35;
const ATTR_WIPHY_FREQ: u16 = 38;
const ATTR_WIPHY_CHANNEL_TYPE: u16 = 39;
const ATTR_SSID: u16 = 52;
const ATTR_FREQ_FIXED: u16 = 60;
const ATTR_SPLIT_WIPHY_DUMP: u16 = 174;
const BAND_FREQS: u16 = 1;
const FREQUENCY_FREQ: u16 = 1;
/// Disabled, listening only, and radar detection.
const FREQUENCY_BARS: [u16; 3] = [2, 3, 5];
const MESHCONF_FORWARDING: u16 = 19;
const CHAN_NO_HT: u32 = 0;
const CHAN_HT20: u32 = 1;

/// What a radio can do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Abilities {
    /// Its modes.
    pub modes: Vec<Mode>,
    /// The frequencies, in MHz, on which it may begin to send.
    pub frequencies: Vec<u32>,
}

/// A network without an access point.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cell {
    /// [`Mode::Mesh`] for 802.11s without its own forwarding, and else ad hoc.
    pub mode: Mode,
    /// The SSID or mesh ID, of 1 to 32 bytes.
    pub name: String,
    /// In MHz.
    pub frequency: u32,
    /// That of an ad hoc cell.
    pub bssid: [u8; 6],
}

/// One Wi-Fi interface. Changing it needs `CAP_NET_ADMIN`.
pub struct Radio {
    channel: Channel,
    family: u16,
    link: u32,
}

impl Radio {
    /// `None` if the link with this index is no radio.
    pub fn open(link: u32) -> io::Result<Option<Self>> {
        let Some((channel, nl80211)) = connect()? else {
            return Ok(None);
        };
        let family = nl80211.id;
        let mut radio = Self {
            channel,
            family,
            link,
        };
        match radio.interface_type() {
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(None),
            found => found.map(|_| Some(radio)),
        }
    }

    /// nl80211's number for its mode.
    pub fn interface_type(&mut self) -> io::Result<u32> {
        let (request, mut found) = (self.request(CMD_GET_INTERFACE, libc::NLM_F_ACK), None);
        self.channel
            .exchange([request], |body| found = parse_mode(body))?;
        found.ok_or(io::ErrorKind::InvalidData.into())
    }

    /// Sets that. Most drivers want the link down.
    pub fn set_interface_type(&mut self, number: u32) -> io::Result<()> {
        let request = self.request(CMD_SET_INTERFACE, libc::NLM_F_ACK);
        self.channel.command(request.u32(ATTR_IFTYPE, number))
    }

    /// What its card can do, under the rules of the present country.
    pub fn abilities(&mut self) -> io::Result<Abilities> {
        let request = self.request(CMD_GET_WIPHY, libc::NLM_F_DUMP);
        let mut abilities = Abilities::default();
        (self.channel).exchange([request.bytes(ATTR_SPLIT_WIPHY_DUMP, &[])], |body| {
            parse_abilities(body, &mut abilities);
        })?;
        Ok(abilities)
    }

    /// Joins or founds a cell, with 802.11n if it can. The link must be up and in the cell's mode.
    pub fn join(&mut self, cell: &Cell) -> io::Result<()> {
        let mut join = |width| {
            let request = match cell.mode {
                Mode::Mesh => (self.request(CMD_JOIN_MESH, libc::NLM_F_ACK))
                    .bytes(ATTR_MESH_ID, cell.name.as_bytes())
                    .nested(ATTR_MESH_CONFIG, |it| it.bytes(MESHCONF_FORWARDING, &[0])),
                _ => (self.request(CMD_JOIN_IBSS, libc::NLM_F_ACK))
                    .bytes(ATTR_SSID, cell.name.as_bytes())
                    .bytes(ATTR_MAC, &cell.bssid)
                    .bytes(ATTR_FREQ_FIXED, &[]),
            };
            let request = request.u32(ATTR_WIPHY_FREQ, cell.frequency);
            (self.channel).command(request.u32(ATTR_WIPHY_CHANNEL_TYPE, width))
        };
        join(CHAN_HT20).or_else(|_| join(CHAN_NO_HT))
    }

    fn request(&self, command: u8, flags: i32) -> Request {
        Request::new(self.family, flags, &[command, 0, 0, 0]).u32(ATTR_IFINDEX, self.link)
    }
}

/// Adds what one part of a split dump says.
pub(super) fn parse_abilities(body: &[u8], abilities: &mut Abilities) -> Option<()> {
    let (_, attributes) = Attributes::after::<4>(body)?;
    fn inside(attributes: Attributes<'_>, kind: u16) -> impl Iterator<Item = (u16, &[u8])> {
        Attributes(attributes.bytes(kind).unwrap_or_default()).iter()
    }
    let modes = inside(attributes, ATTR_SUPPORTED_IFTYPES).map(|it| Mode::of(it.0.into()));
    abilities
        .modes
        .extend(modes.filter(|&it| it != Mode::Other));
    for (_, band) in inside(attributes, ATTR_WIPHY_BANDS) {
        let all = inside(Attributes(band), BAND_FREQS).map(|it| Attributes(it.1));
        let free = all.filter(|it| FREQUENCY_BARS.iter().all(|&bar| it.bytes(bar).is_none()));
        (abilities.frequencies).extend(free.filter_map(|it| it.u32(FREQUENCY_FREQ)));
    }
    Some(())
}
