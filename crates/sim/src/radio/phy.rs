//! The physical layer at 2.4 GHz: timings (IEEE 802.11-2016, clauses 16, 18 and 19) and errors.

use std::f64::consts::{LN_2, PI, SQRT_2};
use std::time::Duration;

use mpolsr_scenario::{Modulation, Radio, Standard};

/// The long slot, which an ad hoc network keeps under every standard.
pub const SLOT: Duration = Duration::from_micros(20);
pub const SIFS: Duration = Duration::from_micros(10);
/// How long a receiver needs to notice a transmission. Two that start closer than this collide.
pub const DETECTION: Duration = Duration::from_micros(4);
/// In milliwatts, -82 dBm: from here on a frame makes the medium busy even if it is not received.
pub const CARRIER_SENSE: f64 = 6.310e-9;
pub const CW_MAX: u32 = 1023;
/// The length of an ACK, and of a CTS.
pub const ACK_BYTES: usize = 14;
/// A compressed block ACK.
pub const BLOCK_ACK_BYTES: usize = 32;
pub const RTS_BYTES: usize = 20;
/// The MAC header, LLC/SNAP and the frame check sequence.
const DATA_OVERHEAD: usize = 24 + 8 + 4;
/// The longest transmission that the legacy part of an HT preamble can announce.
const LONGEST_AGGREGATE: Duration = Duration::from_micros(5484);

const CHANNEL_MHZ: f64 = 22.0;
const CCK_MEGASYMBOLS: f64 = 1.375;
const OFDM_SYMBOL_MICROS: u64 = 4;
/// The silence that follows an OFDM frame at 2.4 GHz.
const SIGNAL_EXTENSION: Duration = Duration::from_micros(6);

/// How long a station leaves the medium idle before it counts down, and its least window.
pub fn contention(standard: Standard) -> (Duration, u32) {
    match standard {
        Standard::B => (SIFS + SLOT * 2, 31),
        Standard::G => (SIFS + SLOT * 2, 15),
        // The best-effort class of EDCA.
        Standard::N => (SIFS + SLOT * 3, 15),
    }
}

/// The preamble and the PHY header: how long they take, and their rate.
pub fn preamble(modulation: Modulation) -> (Duration, Modulation) {
    match modulation.standard() {
        Standard::B => (Duration::from_micros(192), Modulation::Dbpsk1),
        Standard::G => (Duration::from_micros(20), Modulation::Ofdm6),
        Standard::N => (Duration::from_micros(36), Modulation::Ofdm6),
    }
}

/// What an IP packet takes on the air. In an A-MPDU it has a QoS field, a delimiter and padding.
pub fn frame_bytes(packet: usize, modulation: Modulation) -> usize {
    match modulation.is_ht() {
        true => (packet + DATA_OVERHEAD + 2 + 4).next_multiple_of(4),
        false => packet + DATA_OVERHEAD,
    }
}

/// The bytes that one transmission may gather; zero at a rate without aggregation.
pub fn aggregate_limit(modulation: Modulation) -> usize {
    match modulation.is_ht() {
        true => {
            let micros = (LONGEST_AGGREGATE - airtime(0, modulation)).as_micros() as u64;
            (micros * modulation.kbit_per_second() / 8000) as usize
        }
        false => 0,
    }
}

/// How long a frame of `bytes` occupies the air.
pub fn airtime(bytes: usize, modulation: Modulation) -> Duration {
    let (bits, kbit) = (bytes as u64 * 8, modulation.kbit_per_second());
    let body = if modulation.standard() == Standard::B {
        Duration::from_micros((bits * 1000).div_ceil(kbit))
    } else {
        // The service field and the tail are 22 bits more.
        let symbols = ((bits + 22) * 1000).div_ceil(kbit * OFDM_SYMBOL_MICROS);
        Duration::from_micros(symbols * OFDM_SYMBOL_MICROS) + SIGNAL_EXTENSION
    };
    preamble(modulation).0 + body
}

/// The rate of the ACK or CTS to a frame: the fastest mandatory rate of its kind that is no
/// faster than the frame (10.7.6.5).
pub fn answer_rate(radio: &Radio, frame: Modulation) -> Modulation {
    match (frame.standard(), frame.kbit_per_second()) {
        _ if radio.standard == Standard::B => radio.basic_rate,
        (Standard::B, _) => frame,
        (_, 24_000..) => Modulation::Ofdm24,
        (_, 12_000..) => Modulation::Ofdm12,
        _ => Modulation::Ofdm6,
    }
}

/// The chance that `span` of a frame is received without error at a ratio of signal to
/// interference and noise. Interference counts as white noise, which spreading suppresses.
pub fn survival(modulation: Modulation, sinr: f64, span: Duration) -> f64 {
    let micros = span.as_nanos() as f64 / 1e3;
    let per_microsecond = sinr * CHANNEL_MHZ;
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
        _ => return coded_survival(modulation, sinr, micros),
    };
    (1.0 - error.min(0.5)).powf(decisions)
}

/// A convolutional code fails at a threshold, and ten times less often for each dB above it. The
/// thresholds are the ratios at which ns-3 3.37's link-level tables lose half of all frames of
/// 1,500 bytes, as plain numbers.
fn coded_survival(modulation: Modulation, sinr: f64, micros: f64) -> f64 {
    use Modulation::*;
    let threshold = match modulation {
        Ofdm6 | Mcs0 => 1.08,
        Ofdm9 => 1.68,
        Ofdm12 | Mcs1 => 2.16,
        Ofdm18 | Mcs2 => 3.80,
        Ofdm24 | Mcs3 => 7.85,
        Ofdm36 | Mcs4 => 16.0,
        Ofdm48 | Mcs5 => 42.2,
        Ofdm54 | Mcs6 => 56.9,
        _ => 76.7,
    };
    let frames = micros * modulation.kbit_per_second() as f64 / (1000.0 * 8.0 * 1500.0);
    (-LN_2 * frames * (threshold / sinr).min(1e3).powi(10)).exp()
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
        assert_eq!(airtime(1536, Modulation::Ofdm54).as_micros(), 254);
        assert_eq!(airtime(ACK_BYTES, Modulation::Ofdm24).as_micros(), 34);
        assert!(airtime(aggregate_limit(Modulation::Mcs7), Modulation::Mcs7) <= LONGEST_AGGREGATE);
        assert_eq!(
            aggregate_limit(Modulation::Mcs7) / frame_bytes(1500, Modulation::Mcs7),
            28
        );
    }

    /// The ratios at which ns-3 3.37 delivers a tenth and nine tenths.
    #[test]
    fn coded_rates_fail_within_a_db_of_ns3() {
        for (modulation, bytes, poor, good) in [
            (Modulation::Ofdm6, 1500, -0.2, 0.95),
            (Modulation::Ofdm24, 1500, 8.35, 9.75),
            (Modulation::Ofdm24, 32, 5.95, 8.1),
            (Modulation::Mcs7, 1500, 18.2, 19.65),
        ] {
            let span = Duration::from_nanos(bytes * 8_000_000 / modulation.kbit_per_second());
            let at = |db: f64| survival(modulation, 10f64.powf(db / 10.0), span);
            assert!(at(poor - 0.5) < 0.1 && at(poor + 0.9) > 0.1, "{modulation}");
            assert!(at(good - 0.5) < 0.9 && at(good + 0.5) > 0.9, "{modulation}");
        }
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
