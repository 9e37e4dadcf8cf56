//! The `[radio]` section: the simulator's shared 802.11b channel.

use std::time::Duration;

use mpolsr_text::{Rate, Span};
use serde::{Deserialize, Deserializer, de::Error};

/// An 802.11b channel. The defaults are ns-3's.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Radio {
    /// How a signal weakens with distance.
    pub propagation: Propagation,
    /// Metres up to which a frame can be received.
    #[serde(deserialize_with = "metres")]
    pub range: f64,
    /// How many times `range` a signal is sensed and interferes. See [`Radio::sense_range`].
    #[serde(deserialize_with = "sense_factor")]
    pub sense_factor: Option<f64>,
    /// The rate of unicast frames.
    pub rate: Modulation,
    /// The rate of broadcasts, ACK, RTS and CTS.
    pub basic_rate: Modulation,
    /// Whether RTS and CTS precede every unicast frame.
    pub rts: bool,
    /// Tries for one unicast frame.
    #[serde(deserialize_with = "count::<255, _, _>")]
    pub attempts: u32,
    /// Frames that the MAC queue holds.
    #[serde(deserialize_with = "count::<100_000, _, _>")]
    pub queue: usize,
    /// How long a frame may wait in it.
    #[serde(deserialize_with = "span")]
    pub lifetime: Duration,
    /// Whether the MAC tells the router of a failed frame and hands back its queue.
    pub mac_reports: bool,
}

/// How a signal weakens with distance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Propagation {
    /// Full power within the range and none beyond.
    Disc,
    /// With the square of the distance.
    FreeSpace,
    /// With its square nearby, and its fourth power once the ground's reflection counts.
    TwoRay,
}

/// The four rates of 802.11b.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Rate")]
pub enum Modulation {
    /// 1 Mbit/s.
    Dbpsk1,
    /// 2 Mbit/s.
    Dqpsk2,
    /// 5.5 Mbit/s.
    Cck5,
    /// 11 Mbit/s.
    Cck11,
}

impl Default for Radio {
    fn default() -> Self {
        Self {
            propagation: Propagation::Disc,
            range: 250.0,
            sense_factor: None,
            rate: Modulation::Cck11,
            basic_rate: Modulation::Dbpsk1,
            rts: false,
            attempts: 7,
            queue: 500,
            lifetime: Duration::from_millis(500),
            mac_reports: false,
        }
    }
}

impl Radio {
    /// Metres up to which a signal is sensed and interferes: unless set, the range for a disc
    /// and otherwise 2.2 times as far, as ns-2's 550 m for 250 m.
    pub fn sense_range(&self) -> f64 {
        let usual = if self.propagation == Propagation::Disc {
            1.0
        } else {
            2.2
        };
        self.range * self.sense_factor.unwrap_or(usual)
    }
}

impl Modulation {
    /// Its bit rate.
    pub fn kbit_per_second(self) -> u64 {
        match self {
            Self::Dbpsk1 => 1000,
            Self::Dqpsk2 => 2000,
            Self::Cck5 => 5500,
            Self::Cck11 => 11_000,
        }
    }
}

impl TryFrom<Rate> for Modulation {
    type Error = &'static str;

    fn try_from(rate: Rate) -> Result<Self, Self::Error> {
        [Self::Dbpsk1, Self::Dqpsk2, Self::Cck5, Self::Cck11]
            .into_iter()
            .find(|modulation| modulation.kbit_per_second() * 1000 == rate.0)
            .ok_or("802.11b has the rates 1mbit, 2mbit, 5.5mbit and 11mbit")
    }
}

fn within<'de, D: Deserializer<'de>>(input: D, least: f64, most: f64) -> Result<f64, D::Error> {
    let value = f64::deserialize(input)?;
    if (least..=most).contains(&value) {
        Ok(value)
    } else {
        Err(D::Error::custom(format!(
            "{value} is out of range; give a number from {least} to {most}"
        )))
    }
}

fn metres<'de, D: Deserializer<'de>>(input: D) -> Result<f64, D::Error> {
    within(input, 1.0, 1e6)
}

fn sense_factor<'de, D: Deserializer<'de>>(input: D) -> Result<Option<f64>, D::Error> {
    within(input, 1.0, 100.0).map(Some)
}

/// A whole number from 1 to `MOST`.
fn count<'de, const MOST: u32, D: Deserializer<'de>, T: TryFrom<i64>>(
    input: D,
) -> Result<T, D::Error> {
    let value = i64::deserialize(input)?;
    T::try_from(value)
        .ok()
        .filter(|_| (1..=MOST.into()).contains(&value))
        .ok_or_else(|| {
            D::Error::custom(format!(
                "{value} is out of range; give a number from 1 to {MOST}"
            ))
        })
}

fn span<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    Span::deserialize(input).map(|span| span.0)
}
