//! Means and their confidence intervals.

use serde::Serialize;

/// What a set of runs says about one metric.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Estimate {
    /// The runs in which the metric was defined.
    pub runs: usize,
    /// Their mean.
    pub mean: f64,
    /// Half the width of the mean's 95% interval, by Student's t. One run gives none.
    pub ci95: Option<f64>,
    /// The smallest value.
    pub min: f64,
    /// The largest value.
    pub max: f64,
}

impl Estimate {
    pub(crate) fn of(values: &[f64]) -> Option<Self> {
        let runs = values.len();
        let min = values.iter().copied().reduce(f64::min)?;
        let max = values.iter().copied().reduce(f64::max)?;
        let mean = values.iter().sum::<f64>() / runs as f64;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        let ci95 =
            (runs > 1).then(|| student_t(runs - 1) * (squares / (runs * (runs - 1)) as f64).sqrt());
        Some(Self {
            runs,
            mean,
            ci95,
            min,
            max,
        })
    }
}

/// Whether the 95% interval of the mean of such `differences` lies above zero: a paired t-test.
pub(super) fn is_above_zero(differences: &[f64]) -> bool {
    Estimate::of(differences).is_some_and(|it| it.ci95.is_some_and(|half| it.mean > half))
}

/// The 97.5th percentile of Student's t distribution.
fn student_t(freedom: usize) -> f64 {
    const FEW: [f64; 9] = [
        12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262,
    ];
    FEW.get(freedom - 1).copied().unwrap_or_else(|| {
        // Fisher's expansion about the normal percentile is good to 0.001 from here on.
        let n = freedom as f64;
        1.959_964 + 2.372_272 / n + 2.822_499 / n.powi(2) + 2.555_85 / n.powi(3)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_match_tables() {
        for (freedom, tabled) in [(10, 2.228), (20, 2.086), (49, 2.010), (1000, 1.962)] {
            assert!((student_t(freedom) - tabled).abs() < 0.001);
        }
    }

    #[test]
    fn a_small_but_steady_difference_counts_and_a_large_unsteady_one_does_not() {
        assert!(is_above_zero(&[0.01, 0.012, 0.011]));
        for unsure in [&[5.0, -1.0, 4.0][..], &[0.0, 0.0], &[1.0], &[-1.0, -1.0]] {
            assert!(!is_above_zero(unsure));
        }
    }

    #[test]
    fn an_interval_needs_two_runs() {
        assert_eq!(Estimate::of(&[]), None);
        assert_eq!(Estimate::of(&[3.0]).unwrap().ci95, None);
        let estimate = Estimate::of(&[1.0, 2.0, 3.0, 4.0, 5.0]).unwrap();
        assert_eq!((estimate.mean, estimate.min, estimate.max), (3.0, 1.0, 5.0));
        assert!((estimate.ci95.unwrap() - 1.963).abs() < 0.001);
    }
}
