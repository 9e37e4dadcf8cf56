//! The `[radio]` section: the 802.11 channel of the lab and the simulator.

use std::f64::consts::PI;
use std::fmt;
use std::time::Duration;

use mpolsr_text::Span;
use serde::{Deserialize, Deserializer, de::Error};
use toml::Value;

use crate::modulation::{Modulation, Standard};

/// Where the ground's reflection begins to count: 4πh²/λ for antennas 1.5 m high on channel 1.
const CROSSOVER_METRES: f64 = 4.0 * PI * 1.5 * 1.5 / 0.1243;

/// An 802.11 channel in ad hoc mode. The default is ns-3's 802.11b.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "RadioSection")]
pub struct Radio {
    /// The amendment that all nodes speak.
    pub standard: Standard,
    /// How a signal weakens with distance.
    pub propagation: Propagation,
    /// The link budget under [`Propagation::LogDistance`].
    pub budget: LinkBudget,
    /// Nakagami's m, if each frame fades.
    pub fading: Option<u32>,
    /// Metres up to which a frame can be received, under every other propagation.
    pub range: f64,
    /// How many times `range` a signal is sensed and interferes. See [`Radio::sense_range`].
    pub sense_factor: Option<f64>,
    /// The rate of unicast frames; under rate control, the highest.
    pub rate: Modulation,
    /// Whether Minstrel chooses the rate for each neighbour.
    pub rate_control: bool,
    /// The rate of broadcasts and RTS, and in 802.11b of ACK and CTS.
    pub basic_rate: Modulation,
    /// Whether RTS and CTS precede every unicast frame.
    pub rts: bool,
    /// Tries for one unicast frame at a fixed rate.
    pub attempts: u32,
    /// Frames that the MAC queue holds.
    pub queue: usize,
    /// How long a frame may wait in it.
    pub lifetime: Duration,
    /// Whether the MAC tells the router of a failed frame and hands back its queue.
    pub mac_reports: bool,
    /// Whether the MAC tells the fate of each frame and keeps its queue, as Linux does.
    pub tx_status: bool,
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
    /// By a [`LinkBudget`], until it is lost in the noise.
    LogDistance,
}

/// What is sent, what distance takes of it, and what a receiver needs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkBudget {
    /// The transmit power in dBm.
    pub power: f64,
    /// The loss over the first metre in dB.
    pub reference_loss: f64,
    /// The power of the distance with which the signal falls.
    pub exponent: f64,
    /// The weakest frame that is received, in dBm.
    pub sensitivity: f64,
}

impl Default for LinkBudget {
    /// A laptop's card among obstacles. The first metre is free space at 2.4 GHz.
    fn default() -> Self {
        Self {
            power: 16.0,
            reference_loss: 40.05,
            exponent: 3.0,
            sensitivity: -92.0,
        }
    }
}

impl Default for Radio {
    fn default() -> Self {
        Self {
            standard: Standard::B,
            propagation: Propagation::Disc,
            budget: LinkBudget::default(),
            fading: None,
            range: 250.0,
            sense_factor: None,
            rate: Modulation::Cck11,
            rate_control: false,
            basic_rate: Modulation::Dbpsk1,
            rts: false,
            attempts: 7,
            queue: 500,
            lifetime: Duration::from_millis(500),
            mac_reports: false,
            tx_status: false,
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

    /// The mean power at the square of a distance: in milliwatts under a link budget, and
    /// otherwise relative to that at one metre.
    #[inline]
    pub fn power_at(&self, squared_metres: f64) -> f64 {
        let free_space = 1.0 / squared_metres.max(1.0);
        match self.propagation {
            Propagation::Disc => 1.0,
            Propagation::FreeSpace => free_space,
            Propagation::TwoRay => {
                free_space * (CROSSOVER_METRES * CROSSOVER_METRES * free_space).min(1.0)
            }
            Propagation::LogDistance => {
                let budget = &self.budget;
                10f64.powf((budget.power - budget.reference_loss) / 10.0)
                    * free_space.powf(budget.exponent / 2.0)
            }
        }
    }

    /// Whether this is the channel of the published studies: 802.11b with a sharp range. There
    /// a link is the radio's own, and on any other channel it is a firewall's.
    pub fn is_classic(&self) -> bool {
        self.standard == Standard::B && self.propagation != Propagation::LogDistance
    }
}

impl fmt::Display for Radio {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} at ", self.standard)?;
        if self.rate_control {
            f.write_str("up to ")?;
        }
        write!(f, "{}, ", self.rate)?;
        match self.propagation {
            Propagation::LogDistance => write!(f, "{} dBm", self.budget.power)?,
            _ => write!(f, "a range of {} m", self.range)?,
        }
        self.fading.map_or(Ok(()), |_| f.write_str(", fading"))
    }
}

/// The section as it is written. What it leaves out depends on `standard`.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct RadioSection {
    standard: Standard,
    propagation: Option<Propagation>,
    power: Option<Within<-50, 60>>,
    reference_loss: Option<Within<0, 200>>,
    exponent: Option<Within<1, 10>>,
    sensitivity: Option<Within<-101, -30>>,
    fading: Option<bool>,
    nakagami_m: Option<Count<30>>,
    range: Option<Within<1, 1_000_000>>,
    sense_factor: Option<Within<1, 100>>,
    rate: Option<RateChoice>,
    basic_rate: Option<Modulation>,
    rts: bool,
    attempts: Option<Count<255>>,
    queue: Option<Count<100_000>>,
    lifetime: Option<Span>,
    mac_reports: Reports,
}

impl RadioSection {
    fn budget(&self) -> LinkBudget {
        let usual = LinkBudget::default();
        LinkBudget {
            power: self.power.map_or(usual.power, |dbm| dbm.0),
            reference_loss: self.reference_loss.map_or(usual.reference_loss, |db| db.0),
            exponent: self.exponent.map_or(usual.exponent, |power| power.0),
            sensitivity: self.sensitivity.map_or(usual.sensitivity, |dbm| dbm.0),
        }
    }
}

impl TryFrom<RadioSection> for Radio {
    type Error = String;

    fn try_from(section: RadioSection) -> Result<Self, String> {
        let (usual, standard) = (Self::default(), section.standard);
        let is_modern = standard != Standard::B;
        let wants_budget = section.fading == Some(true) || (is_modern && section.range.is_none());
        let propagation = section.propagation.unwrap_or(match wants_budget {
            true => Propagation::LogDistance,
            false => usual.propagation,
        });
        let has_budget = propagation == Propagation::LogDistance;
        let fades = section.fading.unwrap_or(is_modern && has_budget);
        if fades && !has_budget {
            return Err("`fading` needs propagation = \"log-distance\"".into());
        }
        let (rate, rate_control) = match section.rate {
            Some(RateChoice::Fixed(rate)) => (standard.check(rate)?, false),
            Some(RateChoice::Auto) => (standard.fastest(), true),
            None => (standard.fastest(), is_modern),
        };
        let basic_rate = standard.check(section.basic_rate.unwrap_or(usual.basic_rate))?;
        if basic_rate.is_ht() {
            return Err(format!(
                "`basic-rate` cannot be {basic_rate}; give a rate of 802.11g, such as 6mbit"
            ));
        }
        let usual_queue = if is_modern { 128 } else { usual.queue };
        Ok(Self {
            standard,
            propagation,
            budget: section.budget(),
            fading: fades.then(|| section.nakagami_m.map_or(3, |m| m.0)),
            range: section.range.map_or(usual.range, |metres| metres.0),
            sense_factor: section.sense_factor.map(|factor| factor.0),
            rate,
            rate_control,
            basic_rate,
            rts: section.rts,
            attempts: section.attempts.map_or(usual.attempts, |count| count.0),
            queue: section.queue.map_or(usual_queue, |count| count.0 as usize),
            lifetime: section.lifetime.map_or(usual.lifetime, |span| span.0),
            mac_reports: section.mac_reports == Reports::WithQueue,
            tx_status: section.mac_reports == Reports::Linux,
        })
    }
}

enum RateChoice {
    Auto,
    Fixed(Modulation),
}

impl<'de> Deserialize<'de> for RateChoice {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        match Value::deserialize(input)? {
            Value::String(word) if word.trim().eq_ignore_ascii_case("auto") => Ok(Self::Auto),
            rate => Modulation::deserialize(rate)
                .map(Self::Fixed)
                .map_err(|error| {
                    D::Error::custom(format!("{}; \"auto\" adapts it", error.message()))
                }),
        }
    }
}

#[derive(Default, PartialEq, Deserialize)]
#[serde(try_from = "Value")]
enum Reports {
    #[default]
    None,
    WithQueue,
    Linux,
}

impl TryFrom<Value> for Reports {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        match value {
            Value::Boolean(false) => Ok(Self::None),
            Value::Boolean(true) => Ok(Self::WithQueue),
            Value::String(word) if word == "linux" => Ok(Self::Linux),
            _ => Err("`mac-reports` is true, false or \"linux\""),
        }
    }
}

/// A number from `LEAST` to `MOST`.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "f64")]
struct Within<const LEAST: i32, const MOST: i32>(f64);

impl<const LEAST: i32, const MOST: i32> TryFrom<f64> for Within<LEAST, MOST> {
    type Error = String;

    fn try_from(value: f64) -> Result<Self, String> {
        match (f64::from(LEAST)..=f64::from(MOST)).contains(&value) {
            true => Ok(Self(value)),
            false => Err(format!(
                "{value} is out of range; give a number from {LEAST} to {MOST}"
            )),
        }
    }
}

/// A whole number from 1 to `MOST`.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "i64")]
struct Count<const MOST: i32>(u32);

impl<const MOST: i32> TryFrom<i64> for Count<MOST> {
    type Error = String;

    fn try_from(value: i64) -> Result<Self, String> {
        Within::<1, MOST>::try_from(value as f64).map(|count| Self(count.0 as u32))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use mpolsr_text::from_toml;

    fn radio(text: &str) -> Radio {
        from_toml(text).unwrap()
    }

    #[test]
    fn two_ray_loses_6_db_an_octave_nearby_and_12_far_away() {
        let radio = radio("propagation = 'two-ray'");
        let octave =
            |metres: f64| radio.power_at(metres.powi(2)) / radio.power_at((2.0 * metres).powi(2));
        assert!((octave(50.0) - 4.0).abs() < 1e-9);
        assert!((octave(250.0) - 16.0).abs() < 1e-9);
    }

    #[test]
    fn the_standard_decides_what_is_left_out() {
        assert_eq!(radio(""), Radio::default());
        let spelt_out = "standard = '802.11g'\npropagation = 'log-distance'\nfading = true\n\
                         rate = 'auto'\nqueue = 128\nnakagami-m = 3";
        assert_eq!(radio("standard = '802.11g'"), radio(spelt_out));
        let dbm = 10.0 * radio(spelt_out).power_at(100.0 * 100.0).log10();
        assert!((dbm - (16.0 - 40.05 - 60.0)).abs() < 1e-9);
        let ranged = radio("standard = '802.11n'\nrange = 100\nrate = '65mbit'");
        assert_eq!(
            (ranged.propagation, ranged.fading, ranged.rate_control),
            (Propagation::Disc, None, false)
        );
    }

    #[test]
    fn what_does_not_fit_together_is_refused_with_the_remedy() {
        for (text, remedy) in [
            ("rate = '54mbit'", "standard = \"802.11g\""),
            ("rate = '7mbit'", "\"auto\""),
            ("standard = '802.11ac'", "802.11n"),
            ("standard = '802.11n'\nbasic-rate = '13mbit'", "6mbit"),
            ("fading = true\npropagation = 'disc'", "log-distance"),
            ("mac-reports = 'yes'", "\"linux\""),
            ("power = 1000", "-50 to 60"),
        ] {
            let error = from_toml::<Radio>(text).unwrap_err().message;
            assert!(error.contains(remedy), "{text}: {error}");
        }
    }
}
