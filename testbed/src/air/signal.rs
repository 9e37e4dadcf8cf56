//! A scenario's radio in ns-3's terms: powers in dBm, and the names of rates.

use mpolsr_scenario::{Modulation, Propagation, Radio, Standard};

/// Where a range ends, and what a link without positions has: far enough above the noise for
/// every rate.
const AT_RANGE: f64 = -60.0;
/// What puts a signal from beyond the range below the sensitivity, also on a flat disc.
const STEP: f64 = 0.5;
/// ns-3 ignores anything weaker.
const FLOOR: f64 = -101.0;
/// IEEE 802.11-2016, 17.3.10.6.
const CARRIER_SENSE: f64 = -82.0;
/// ns-3's noise, and the 4 dB above it that a preamble needs.
const DETECTABLE: f64 = -90.0;
/// So far above what can be received, fading takes about one frame in five.
const FADING_MARGIN: f64 = 3.0;

pub(super) const LINKED: f64 = AT_RANGE;
pub(super) const SILENT: f64 = -1000.0;

pub(super) fn at_distance(radio: &Radio, metres: f64) -> f64 {
    let decibels = |metres: f64| 10.0 * radio.power_at(metres * metres).log10();
    let relative = || AT_RANGE + decibels(metres) - decibels(radio.range);
    match radio.propagation {
        Propagation::LogDistance => decibels(metres),
        _ if metres <= radio.range => relative(),
        _ if metres <= radio.sense_range() => relative() - STEP,
        _ => SILENT,
    }
}

/// The weakest frame that is received, and the weakest that makes the medium busy.
pub(super) fn thresholds(radio: &Radio) -> [f64; 2] {
    match radio.propagation {
        Propagation::LogDistance => [radio.budget.sensitivity, CARRIER_SENSE],
        _ => [AT_RANGE - STEP / 2.0, FLOOR],
    }
}

/// Whether any router must find a link with this signal.
pub(super) fn is_solid(radio: &Radio, dbm: f64) -> bool {
    let [sensitivity, _] = thresholds(radio);
    match radio.propagation {
        Propagation::LogDistance => dbm >= sensitivity.max(DETECTABLE) + FADING_MARGIN,
        _ => dbm >= sensitivity,
    }
}

pub(super) fn mode(rate: Modulation) -> String {
    let mbit = (rate.kbit_per_second() as f64 / 1e3)
        .to_string()
        .replace('.', "_");
    match rate.standard() {
        Standard::B => format!("DsssRate{mbit}Mbps"),
        Standard::G => format!("ErpOfdmRate{mbit}Mbps"),
        Standard::N => {
            let slower = Standard::N
                .own_rates()
                .iter()
                .take_while(|&&other| other != rate);
            format!("HtMcs{}", slower.count())
        }
    }
}
