//! Percentiles of any number of durations, to within 1%, in a few kilobytes.

use std::time::Duration;

/// Each octave of nanoseconds has 2^6 buckets.
const PRECISION: u32 = 6;

#[derive(Default)]
pub(crate) struct Histogram {
    counts: Vec<u64>,
}

impl Histogram {
    pub fn add(&mut self, span: Duration) {
        let nanos = span.as_nanos() as u64;
        let shift = (nanos | 1).ilog2().saturating_sub(PRECISION);
        let bucket = ((u64::from(shift) << PRECISION) + (nanos >> shift)) as usize;
        if bucket >= self.counts.len() {
            self.counts.resize(bucket + 1, 0);
        }
        self.counts[bucket] += 1;
    }

    /// The duration that `share` of all do not exceed.
    pub fn quantile(&self, share: f64) -> Option<Duration> {
        let rank = (self.counts.iter().sum::<u64>() as f64 * share).ceil() as u64;
        let mut below = 0;
        let bucket = self.counts.iter().position(|count| {
            below += count;
            below >= rank
        })? as u64;
        let shift = (bucket >> PRECISION).saturating_sub(1);
        let start = (bucket - (shift << PRECISION)) << shift;
        Some(Duration::from_nanos(start + (1 << shift) / 2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_within_a_percent() {
        let mut histogram = Histogram::default();
        assert_eq!(histogram.quantile(0.5), None);
        (1..=10_000).for_each(|millis| histogram.add(Duration::from_millis(millis)));
        for share in [0.001, 0.5, 0.95, 1.0] {
            let found = histogram.quantile(share).unwrap().as_secs_f64();
            assert!(
                (found / (10.0 * share) - 1.0).abs() < 0.01,
                "{share}: {found}"
            );
        }
    }
}
