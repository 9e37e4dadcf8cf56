//! The amendments of 802.11 and their rates on one 20 MHz channel at 2.4 GHz.

use std::fmt;

use mpolsr_text::Rate;
use serde::Deserialize;

/// An amendment of 802.11. Each also has the rates of those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub enum Standard {
    /// DSSS and CCK.
    #[default]
    B,
    /// OFDM.
    G,
    /// High throughput, with one stream and A-MPDU.
    N,
}

/// A rate of 802.11.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Rate")]
#[allow(missing_docs)]
pub enum Modulation {
    /// 1 Mbit/s.
    Dbpsk1,
    /// 2 Mbit/s.
    Dqpsk2,
    /// 5.5 Mbit/s.
    Cck5,
    /// 11 Mbit/s.
    Cck11,
    Ofdm6,
    Ofdm9,
    Ofdm12,
    Ofdm18,
    Ofdm24,
    Ofdm36,
    Ofdm48,
    Ofdm54,
    Mcs0,
    Mcs1,
    Mcs2,
    Mcs3,
    Mcs4,
    Mcs5,
    Mcs6,
    Mcs7,
}

use Modulation::*;

impl Standard {
    const ALL: [Self; 3] = [Self::B, Self::G, Self::N];

    /// The rates that this amendment added, the slowest first.
    pub fn own_rates(self) -> &'static [Modulation] {
        match self {
            Self::B => &[Dbpsk1, Dqpsk2, Cck5, Cck11],
            Self::G => &[Ofdm6, Ofdm9, Ofdm12, Ofdm18, Ofdm24, Ofdm36, Ofdm48, Ofdm54],
            Self::N => &[Mcs0, Mcs1, Mcs2, Mcs3, Mcs4, Mcs5, Mcs6, Mcs7],
        }
    }

    pub(crate) fn fastest(self) -> Modulation {
        self.own_rates()[self.own_rates().len() - 1]
    }

    pub(crate) fn check(self, rate: Modulation) -> Result<Modulation, String> {
        match rate.standard() {
            needed if needed > self => Err(format!(
                "{self} has no rate of {rate}; set standard = \"{needed}\""
            )),
            _ => Ok(rate),
        }
    }
}

impl fmt::Display for Standard {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(["802.11b", "802.11g", "802.11n"][*self as usize])
    }
}

impl TryFrom<String> for Standard {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        Self::ALL
            .into_iter()
            .find(|standard| standard.to_string().eq_ignore_ascii_case(name.trim()))
            .ok_or("the standards are \"802.11b\", \"802.11g\" and \"802.11n\"")
    }
}

impl Modulation {
    /// Its bit rate; for 802.11n, with the long guard interval.
    pub fn kbit_per_second(self) -> u64 {
        const KBIT: [u64; 20] = [
            1000, 2000, 5500, 11_000, 6000, 9000, 12_000, 18_000, 24_000, 36_000, 48_000, 54_000,
            6500, 13_000, 19_500, 26_000, 39_000, 52_000, 58_500, 65_000,
        ];
        KBIT[self as usize]
    }

    /// The amendment that added it.
    #[inline]
    pub fn standard(self) -> Standard {
        match self {
            Dbpsk1 | Dqpsk2 | Cck5 | Cck11 => Standard::B,
            Mcs0 | Mcs1 | Mcs2 | Mcs3 | Mcs4 | Mcs5 | Mcs6 | Mcs7 => Standard::N,
            _ => Standard::G,
        }
    }

    /// Whether it is a high-throughput rate, at which frames are aggregated.
    pub fn is_ht(self) -> bool {
        self.standard() == Standard::N
    }
}

impl fmt::Display for Modulation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}mbit", self.kbit_per_second() as f64 / 1e3)
    }
}

impl TryFrom<Rate> for Modulation {
    type Error = &'static str;

    fn try_from(rate: Rate) -> Result<Self, Self::Error> {
        Standard::ALL
            .into_iter()
            .flat_map(Standard::own_rates)
            .find(|modulation| modulation.kbit_per_second() * 1000 == rate.0)
            .copied()
            .ok_or(
                "802.11b has the rates 1mbit, 2mbit, 5.5mbit and 11mbit; 802.11g adds 6, 9, 12, 18, \
                 24, 36, 48 and 54mbit; 802.11n adds 6.5, 13, 19.5, 26, 39, 52, 58.5 and 65mbit",
            )
    }
}
