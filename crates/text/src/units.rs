//! Durations, rates, sizes and ratios as people write them.

use std::time::Duration;

use crate::quoted;

/// Beyond this, sums and multiples of durations could overflow.
const LONGEST: Duration = Duration::from_secs(10 * 366 * 86_400);

/// Text that is not the quantity that was asked for. Each variant holds that text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum UnitError {
    /// Not a duration.
    #[error("{} is not a duration; write it like 500ms, 2.5s or 1m30s", quoted(.0))]
    Duration(String),
    /// Not a rate.
    #[error("{} is not a rate; write it like 500kbit, 20mbit or 2MB/s", quoted(.0))]
    Rate(String),
    /// Not a size.
    #[error("{} is not a size; write it like 512, 17.8MB or 64KiB", quoted(.0))]
    Size(String),
    /// Not a ratio.
    #[error("{} is not a ratio; write it like 10% or 0.1, at most 100% or 1", quoted(.0))]
    Ratio(String),
}

/// Reads `500ms`, `2.5 s`, `1m30s` or `1 week`. A bare number is seconds. At most ten years.
pub fn parse_duration(text: &str) -> Result<Duration, UnitError> {
    nanoseconds(text)
        .and_then(whole)
        .map(Duration::from_nanos)
        .filter(|span| *span <= LONGEST)
        .ok_or_else(|| UnitError::Duration(text.into()))
}

/// Reads `20mbit`, `20 Mbit/s`, `20Mbps`, `20M` or `2.5MB/s`, as bits a second. Only a capital
/// `B` or the word `byte` means bytes. A bare number is refused: its unit would be a guess.
pub fn parse_rate(text: &str) -> Result<u64, UnitError> {
    let bits = || {
        let (number, unit) = leading_number(text)?;
        let per_second = unit.strip_suffix("/s").or(unit.strip_suffix("ps"));
        let (scale, base) = prefix(per_second.unwrap_or(unit));
        match base.to_ascii_lowercase().as_str() {
            "b" if base == "B" => whole(number * scale * 8.0),
            "byte" | "bytes" => whole(number * scale * 8.0),
            "b" | "bit" | "bits" => whole(number * scale),
            "" if scale > 1.0 || number == 0.0 => whole(number * scale),
            _ => None,
        }
    };
    bits().ok_or_else(|| UnitError::Rate(text.into()))
}

/// Reads `512`, `17.8MB` (powers of 1000) or `64KiB` (powers of 1024), as bytes.
pub fn parse_size(text: &str) -> Result<u64, UnitError> {
    let bytes = || {
        let (number, unit) = leading_number(text)?;
        let (scale, base) = prefix(unit);
        let known = matches!(
            base.to_ascii_lowercase().as_str(),
            "" | "b" | "byte" | "bytes"
        );
        // `1.500` may be meant as 1500, and is no whole number of bytes.
        let exact = scale > 1.0 || number.fract() == 0.0;
        whole(number * scale).filter(|_| known && exact)
    };
    bytes().ok_or_else(|| UnitError::Size(text.into()))
}

/// Reads `10%` or `0.1`, as a number from 0 to 1.
pub fn parse_ratio(text: &str) -> Result<f64, UnitError> {
    match leading_number(text) {
        Some((number, "")) if number <= 1.0 => Ok(number),
        Some((number, "%")) if number <= 100.0 => Ok(number / 100.0),
        _ => Err(UnitError::Ratio(text.into())),
    }
}

fn nanoseconds(text: &str) -> Option<f64> {
    let (mut number, mut rest) = leading_number(text)?;
    if rest.is_empty() {
        return Some(number * 1e9);
    }
    let mut total = 0.0;
    loop {
        let end = rest.find(|c: char| !c.is_alphabetic());
        let (unit, more) = rest.split_at(end.unwrap_or(rest.len()));
        total += number * nanoseconds_in(unit)?;
        if more.is_empty() {
            return Some(total);
        }
        (number, rest) = leading_number(more)?;
    }
}

fn nanoseconds_in(unit: &str) -> Option<f64> {
    Some(match unit.to_lowercase().as_str() {
        "ns" => 1.0,
        "us" | "µs" | "μs" | "usec" | "microsecond" | "microseconds" => 1e3,
        "ms" | "msec" | "millisecond" | "milliseconds" => 1e6,
        "s" | "sec" | "secs" | "second" | "seconds" => 1e9,
        "m" | "min" | "mins" | "minute" | "minutes" => 60e9,
        "h" | "hr" | "hour" | "hours" => 3_600e9,
        "d" | "day" | "days" => 86_400e9,
        "w" | "week" | "weeks" => 604_800e9,
        _ => return None,
    })
}

/// Splits an unsigned decimal number, perhaps with an exponent, from the text after it.
fn leading_number(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let mut previous = ' ';
    let end = text.find(|next: char| {
        let signs_exponent = matches!((previous, next), ('e' | 'E', '+' | '-'));
        previous = next;
        !(signs_exponent || matches!(next, '0'..='9' | '.' | '_' | 'e' | 'E'))
    });
    let (digits, rest) = text.split_at(end.unwrap_or(text.len()));
    Some((digits.replace('_', "").parse().ok()?, rest.trim_start()))
}

/// Splits `k`, `Mi` and their like from a unit.
fn prefix(unit: &str) -> (f64, &str) {
    let first = unit.chars().next().map(|c| c.to_ascii_lowercase());
    let Some(index) = first.and_then(|c| "kmgt".find(c)) else {
        return (1.0, unit);
    };
    let power = index as i32 + 1;
    match unit[1..].strip_prefix(['i', 'I']) {
        Some(base) => (1024f64.powi(power), base),
        None => (1000f64.powi(power), &unit[1..]),
    }
}

fn whole(number: f64) -> Option<u64> {
    (number < i64::MAX as f64).then(|| number.round() as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations() {
        for text in [
            "90",
            "90s",
            " 90 s ",
            "1m30s",
            "1 min 30 sec",
            "1.5m",
            "90_000ms",
            "9e1",
        ] {
            assert_eq!(parse_duration(text), Ok(Duration::from_secs(90)), "{text}");
        }
        for text in [
            "", "s", "-1s", "1,5s", "1m30", "1 parsec", "inf", "NaN", "1e999", "9999w",
        ] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn rates() {
        for text in [
            "20mbit",
            "20 Mbit/s",
            "20Mbps",
            "20M",
            "2.5MB/s",
            "0.02gbit",
            "20000kb/s",
        ] {
            assert_eq!(parse_rate(text), Ok(20_000_000), "{text}");
        }
        for text in ["20", "20ms", "mbit", "1e30gbit", "20 µ"] {
            assert!(parse_rate(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sizes() {
        assert_eq!(parse_size("17.8MB"), Ok(17_800_000));
        assert_eq!(parse_size("64 KiB"), Ok(65_536));
        assert_eq!(parse_size("512"), Ok(512));
        assert!(parse_size("1.500").is_err() && parse_size("1mbit").is_err());
    }

    #[test]
    fn ratios() {
        assert_eq!(parse_ratio("10 %"), Ok(0.1));
        assert_eq!(parse_ratio("0.25"), Ok(0.25));
        assert!(parse_ratio("10").is_err() && parse_ratio("101%").is_err());
    }
}
