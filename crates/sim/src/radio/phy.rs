//! The 802.11b physical layer: timings (IEEE 802.11-2016, table 16-4) and bit errors.

use std::f64::consts::{PI, SQRT_2};
use std::time::Duration;

use mpolsr_scenario::Modulation;

pub const SLOT: Duration = Duration::from_micros(20);
pub const SIFS: Duration = Duration::from_micros(10);
pub const DIFS: Duration = Duration::from_micros(50);
/// The long preamble and the PLCP header, always at 1 Mbit/s.
pub const PREAMBLE: Duration = Duration::from_micros(192);
/// How long a receiver needs to notice a transmission. Two that start closer than this collide.
pub const DETECTION: Duration = Duration::from_micros(4);
/// A preamble is detected when it is 4 dB above everything else on the air.
pub const DETECTION_RATIO: f64 = 2.511_886;
pub const CW_MIN: u32 = 31;
pub const CW_MAX: u32 = 1023;
/// The MAC header, LLC/SNAP and the frame check sequence.
pub const DATA_OVERHEAD: usize = 24 + 8 + 4;
/// The length of an ACK, and of a CTS.
pub const ACK_BYTES: usize = 14;
pub const RTS_BYTES: usize = 20;

const CHANNEL_MHZ: f64 = 22.0;
const CCK_MEGASYMBOLS: f64 = 1.375;

/// How long a frame of `bytes` occupies the air.
pub fn airtime(bytes: usize, modulation: Modulation) -> Duration {
    PREAMBLE + Duration::from_micros((bytes as u64 * 8000).div_ceil(modulation.kbit_per_second()))
}

/// The chance that `span` of a frame is received without error at a signal to interference
/// ratio of `sir`. Interference counts as white noise, which spreading suppresses.
pub fn survival(modulation: Modulation, sir: f64, span: Duration) -> f64 {
    let micros = span.as_nanos() as f64 / 1e3;
    let per_microsecond = sir * CHANNEL_MHZ;
    let per_symbol = per_microsecond / CCK_MEGASYMBOLS;
    let (error, decisions) = match modulation {
        Modulation::Dbpsk1 => (0.5 * (-per_microsecond).exp(), micros),
        Modulation::Dqpsk2 => (dqpsk_bit_error(per_microsecond / 2.0), micros * 2.0),
        Modulation::Cck5 => (biorthogonal_error(per_symbol), micros * CCK_MEGASYMBOLS),
        // A symbol of eight bits is decided as two of four, each with half the energy.
        Modulation::Cck11 => (
            biorthogonal_error(per_symbol / 2.0),
            micros * CCK_MEGASYMBOLS * 2.0,
        ),
    };
    (1.0 - error.min(0.5)).powf(decisions)
}

fn dqpsk_bit_error(energy: f64) -> f64 {
    (SQRT_2 + 1.0) / (8.0 * PI * SQRT_2 * energy).sqrt() * (-(2.0 - SQRT_2) * energy).exp()
}

/// The union bound for 16 biorthogonal codewords, with the 3 dB that differential detection costs.
fn biorthogonal_error(energy: f64) -> f64 {
    14.0 * gaussian_tail((energy / 2.0).sqrt()) + gaussian_tail(energy.sqrt())
}

/// Q(x) for x ≥ 0, within about 1% (Börjesson and Sundberg's approximation).
fn gaussian_tail(x: f64) -> f64 {
    (-x * x / 2.0).exp() / ((0.661 * x + 0.339 * (x * x + 5.51).sqrt()) * (2.0 * PI).sqrt())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn airtimes_follow_the_standard() {
        assert_eq!(airtime(ACK_BYTES, Modulation::Dbpsk1).as_micros(), 304);
        assert_eq!(
            airtime(1500 + DATA_OVERHEAD, Modulation::Cck11).as_micros(),
            1310
        );
    }

    #[test]
    fn an_equal_interferer_ruins_only_the_fast_rates() {
        let span = Duration::from_micros(400);
        assert!(survival(Modulation::Dbpsk1, 1.0, span) > 0.999);
        assert!(survival(Modulation::Cck11, 1.0, span) < 0.001);
        assert!(survival(Modulation::Cck11, 10.0, span) > 0.999);
        assert!(survival(Modulation::Dbpsk1, 0.1, span) < 0.001);
    }

    #[test]
    fn the_gaussian_tail_matches_tables() {
        for (x, tabled) in [(0.0, 0.5), (1.0, 0.158_655), (3.0, 0.001_349_9)] {
            assert!((gaussian_tail(x) / tabled - 1.0).abs() < 0.012);
        }
    }
}
