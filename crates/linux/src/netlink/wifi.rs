//! nl80211: stations that come and go, their rates, and the mode of a radio.

use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::{fmt, io};

use super::message::{Attributes, Message, Request};
pub use super::radio::{Abilities, Cell, Radio};
use super::{Channel, generic_family};

// From linux/nl80211.h.
pub(super) const CMD_GET_INTERFACE: u8 = 5;
const CMD_GET_STATION: u8 = 17;
const CMD_NEW_STATION: u8 = 19;
const CMD_DEL_STATION: u8 = 20;
const CMD_NOTIFY_CQM: u8 = 64;
pub(super) const ATTR_IFINDEX: u16 = 3;
pub(super) const ATTR_IFTYPE: u16 = 5;
pub(super) const ATTR_MAC: u16 = 6;
const ATTR_STA_INFO: u16 = 21;
const ATTR_CQM: u16 = 94;
const CQM_PKT_LOSS_EVENT: u16 = 4;
const STA_INFO_TX_BITRATE: u16 = 8;
const STA_INFO_TX_PACKETS: u16 = 10;
const STA_INFO_EXPECTED_THROUGHPUT: u16 = 27;
const RATE_INFO_BITRATE32: u16 = 5;

/// The share of its bit rate that a link carries, where the driver does not say. 802.11g at 54
/// Mbit/s carries 0.55, and 802.11n at 65 with aggregation 0.85.
const EFFICIENCY: f64 = 0.65;

/// How a radio is set up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// IBSS.
    AdHoc,
    /// A client of an access point.
    Managed,
    /// An access point.
    AccessPoint,
    /// 802.11s.
    Mesh,
    /// Monitor and the rest.
    Other,
}

impl Mode {
    const TYPES: [(Self, u32); 4] = [
        (Self::AdHoc, 1),
        (Self::Managed, 2),
        (Self::AccessPoint, 3),
        (Self::Mesh, 7),
    ];

    /// That of one of nl80211's interface types.
    pub fn of(interface_type: u32) -> Self {
        let known = Self::TYPES.iter().find(|it| it.1 == interface_type);
        known.map_or(Self::Other, |it| it.0)
    }

    /// nl80211's number for it; 0 for [`Self::Other`].
    pub fn interface_type(self) -> u32 {
        Self::TYPES
            .iter()
            .find(|it| it.0 == self)
            .map_or(0, |it| it.1)
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::AdHoc => "ad-hoc",
            Self::Managed => "managed",
            Self::AccessPoint => "access-point",
            Self::Mesh => "mesh",
            Self::Other => "other",
        })
    }
}

/// The mode of the link with this index; `None` if it is no radio.
pub fn mode(link: u32) -> io::Result<Option<Mode>> {
    let interface_type = Radio::open(link)?.map(|mut radio| radio.interface_type());
    Ok(interface_type.transpose()?.map(Mode::of))
}

/// What a radio's rate control says of one station.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StationRate {
    /// The station's hardware address.
    pub mac: [u8; 6],
    /// The bits a second that frames to it would carry.
    pub throughput: f64,
    /// The packets sent to it so far. While this stands still the throughput is stale.
    pub packets: u32,
}

/// Asks radios about their stations.
pub struct Radios(Channel, u16);

impl Radios {
    /// `None` if the kernel has no Wi-Fi support loaded.
    pub fn open() -> io::Result<Option<Self>> {
        Ok(connect()?.map(|(channel, nl80211)| Self(channel, nl80211.id)))
    }

    /// The stations of the radio with this index whose rates are known.
    pub fn rates(&mut self, link: u32) -> io::Result<Vec<StationRate>> {
        let request = Request::new(self.1, libc::NLM_F_DUMP, &[CMD_GET_STATION, 0, 0, 0]);
        let mut rates = Vec::new();
        self.0.exchange([request.u32(ATTR_IFINDEX, link)], |body| {
            rates.extend(parse_rate(body))
        })?;
        Ok(rates)
    }
}

/// A station that the driver has added, has given up on, or keeps losing frames to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StationEvent {
    /// The radio's index.
    pub link: u32,
    /// The station's hardware address.
    pub mac: [u8; 6],
    /// Whether it came, rather than went.
    pub joined: bool,
}

/// Readable when a station has come or gone on any radio.
pub struct Stations(Channel);

impl Stations {
    /// `None` if the kernel has no Wi-Fi support loaded.
    pub fn open() -> io::Result<Option<Self>> {
        let subscribe = |(channel, nl80211): (Channel, Nl80211)| {
            channel
                .subscribe(nl80211.station_group)
                .map(|()| Self(channel))
        };
        connect()?.map(subscribe).transpose()
    }

    /// The events since the last call.
    pub fn take(&mut self) -> Vec<StationEvent> {
        let mut events = Vec::new();
        self.0
            .drain(|message| events.extend(parse_station(&message)));
        events
    }
}

impl AsFd for Stations {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.socket.as_fd()
    }
}

/// The numbers that this kernel has given to nl80211.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Nl80211 {
    pub id: u16,
    station_group: u32,
}

pub(super) fn connect() -> io::Result<Option<(Channel, Nl80211)>> {
    // Asking for nl80211 would load it on a host that has no radio.
    if !Path::new("/sys/class/ieee80211").exists() {
        return Ok(None);
    }
    generic_family("nl80211", parse_family)
}

pub(super) fn parse_family(id: u16, attributes: Attributes) -> Option<Nl80211> {
    let groups = Attributes(attributes.bytes(libc::CTRL_ATTR_MCAST_GROUPS as u16)?);
    let mlme = (groups.iter().map(|(_, group)| Attributes(group))).find(|group| {
        group.text(libc::CTRL_ATTR_MCAST_GRP_NAME as u16).as_deref() == Some("mlme")
    })?;
    Some(Nl80211 {
        id,
        station_group: mlme.u32(libc::CTRL_ATTR_MCAST_GRP_ID as u16)?,
    })
}

pub(super) fn parse_mode(body: &[u8]) -> Option<u32> {
    Attributes::after::<4>(body)?.1.u32(ATTR_IFTYPE)
}

pub(super) fn parse_rate(body: &[u8]) -> Option<StationRate> {
    let (_, attributes) = Attributes::after::<4>(body)?;
    let info = Attributes(attributes.bytes(ATTR_STA_INFO)?);
    let expected = info
        .u32(STA_INFO_EXPECTED_THROUGHPUT)
        .filter(|&kbit| kbit > 0);
    let throughput = expected.map(|kbit| 1e3 * f64::from(kbit)).or_else(|| {
        let rate = Attributes(info.bytes(STA_INFO_TX_BITRATE)?).u32(RATE_INFO_BITRATE32)?;
        (rate > 0).then(|| 1e5 * f64::from(rate) * EFFICIENCY)
    });
    Some(StationRate {
        mac: attributes.bytes(ATTR_MAC)?.try_into().ok()?,
        throughput: throughput?,
        packets: info.u32(STA_INFO_TX_PACKETS)?,
    })
}

pub(super) fn parse_station(message: &Message<'_>) -> Option<StationEvent> {
    let ([command, ..], attributes) = Attributes::after::<4>(message.body)?;
    Some(StationEvent {
        joined: match *command {
            CMD_NEW_STATION => true,
            CMD_DEL_STATION => false,
            CMD_NOTIFY_CQM => {
                Attributes(attributes.bytes(ATTR_CQM)?).u32(CQM_PKT_LOSS_EVENT)?;
                false
            }
            _ => return None,
        },
        link: attributes.u32(ATTR_IFINDEX)?,
        mac: attributes.bytes(ATTR_MAC)?.try_into().ok()?,
    })
}

#[cfg(all(test, target_endian = "little"))]
mod tests {
    use super::super::message::messages;
    use super::*;

    /// Laid out as `nl80211_send_station` does.
    #[rustfmt::skip]
    const STATION_GONE: [u8; 60] = [
        60, 0, 0, 0, 0x22, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, // netlink header
        20, 1, 0, 0,                                        // DEL_STATION
        8, 0, 3, 0, 7, 0, 0, 0,                             // IFINDEX
        10, 0, 6, 0, 2, 0xaa, 0xbb, 0xcc, 0xdd, 0xee, 0, 0, // MAC, padded
        8, 0, 46, 0, 5, 0, 0, 0,                            // GENERATION
        12, 0, 21, 0x80, 8, 0, 1, 0, 0x30, 0x75, 0, 0,      // STA_INFO { INACTIVE_TIME }
    ];

    fn events(datagram: &[u8]) -> Vec<StationEvent> {
        messages(datagram)
            .filter_map(|message| parse_station(&message))
            .collect()
    }

    #[test]
    fn station_events_are_read_and_others_skipped() {
        let [gone, mut came, mut scan] = [STATION_GONE; 3];
        came[16] = CMD_NEW_STATION;
        scan[16] = 34;
        let event = |joined| StationEvent {
            link: 7,
            mac: [2, 0xaa, 0xbb, 0xcc, 0xdd, 0xee],
            joined,
        };
        assert_eq!(
            events(&[gone, scan, came].concat()),
            [event(false), event(true)]
        );
    }

    #[test]
    fn of_the_quality_monitors_events_only_lost_packets_count() {
        const RSSI_THRESHOLD_EVENT: u16 = 3;
        let notice = |kind| {
            let request = Request::new(0x22, 0, &[CMD_NOTIFY_CQM, 1, 0, 0]).u32(ATTR_IFINDEX, 7);
            let request = request
                .bytes(ATTR_MAC, &[2; 6])
                .nested(ATTR_CQM, |cqm| cqm.u32(kind, 50));
            events(&request.finish(1))
        };
        let lost = StationEvent {
            link: 7,
            mac: [2; 6],
            joined: false,
        };
        assert_eq!(notice(CQM_PKT_LOSS_EVENT), [lost]);
        assert_eq!(notice(RSSI_THRESHOLD_EVENT), []);
    }

    #[test]
    fn a_stations_throughput_is_the_expected_one_or_else_follows_from_its_bit_rate() {
        let throughput = |expected_kbit, tenths_of_mbit| {
            let request =
                Request::new(0x22, 0, &[CMD_NEW_STATION, 1, 0, 0]).bytes(ATTR_MAC, &[2; 6]);
            let request = request.nested(ATTR_STA_INFO, |info| {
                info.u32(STA_INFO_TX_PACKETS, 9)
                    .u32(STA_INFO_EXPECTED_THROUGHPUT, expected_kbit)
                    .nested(STA_INFO_TX_BITRATE, |rate| {
                        rate.u32(RATE_INFO_BITRATE32, tenths_of_mbit)
                    })
            });
            parse_rate(&request.finish(1)[16..]).map(|station| station.throughput)
        };
        assert_eq!(throughput(20_000, 540), Some(20e6));
        assert_eq!(throughput(0, 100), Some(6.5e6));
        assert_eq!(throughput(0, 0), None);
    }

    #[test]
    fn damaged_messages_end_the_parse() {
        for at in 0..STATION_GONE.len() {
            assert_eq!(events(&STATION_GONE[..at]), []);
            for value in [0, 1, 3, 0xff] {
                let mut damaged = STATION_GONE;
                damaged[at] = value;
                assert!(events(&damaged).len() <= 1);
            }
        }
    }

    #[test]
    fn the_group_of_station_events_is_found_by_name() {
        let group = |name, id| move |group: Request| group.u32(2, id).text(1, name);
        let answer = Request::new(0x10, 0, &[1, 2, 0, 0])
            .bytes(1, &[0x22, 0])
            .nested(7, |all| {
                all.nested(1, group("config", 9))
                    .nested(2, group("mlme", 12))
            })
            .finish(1);
        assert_eq!(
            crate::netlink::parse_generic(&answer[16..], parse_family),
            Some(Nl80211 {
                id: 0x22,
                station_group: 12
            })
        );
    }

    #[test]
    fn the_mode_is_read_and_loopback_has_none() {
        assert_eq!(
            parse_mode(&[7, 1, 0, 0, 8, 0, 5, 0, 1, 0, 0, 0]).map(Mode::of),
            Some(Mode::AdHoc)
        );
        assert_eq!(mode(1).unwrap(), None);
    }
}
