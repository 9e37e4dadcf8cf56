//! How long a link keeps its medium busy with a full frame.
//!
//! It is the expected transmission time of Draves et al. (MobiCom 2004) without its factor of ETX,
//! which OLSR carries already.

use std::num::NonZeroU8;
use std::time::Duration;

// The scale is part of the wire format.
const SHORTEST: Duration = Duration::from_micros(4);
const STEPS_PER_DOUBLING: f64 = 8.0;
const FIRST_STEP: u8 = 2;

/// One byte on a logarithmic scale.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Airtime(NonZeroU8);

impl Airtime {
    /// Too short to measure, on a link that is not known to be a radio.
    pub const NEGLIGIBLE: Self = Self(NonZeroU8::MIN);
    /// 131 ms. A longer time reads as this.
    pub const LONGEST: Self = Self(NonZeroU8::new(122).unwrap());
    /// The frame that it is measured for.
    pub const FRAME_BYTES: usize = 1500;

    /// That of a link on which a full frame takes `time`.
    pub fn of(time: Duration) -> Self {
        let steps = (time.div_duration_f64(SHORTEST).log2() * STEPS_PER_DOUBLING).round() as u8;
        Self(NonZeroU8::MIN.saturating_add(steps.saturating_add(FIRST_STEP - 1))).min(Self::LONGEST)
    }

    /// The time of a full frame, unless it is negligible.
    pub fn frame_time(self) -> Option<Duration> {
        let steps = self.0.get().checked_sub(FIRST_STEP)?;
        Some(SHORTEST.mul_f64((f64::from(steps) / STEPS_PER_DOUBLING).exp2()))
    }

    /// The bits a second that full frames carry, unless their time is negligible.
    pub fn rate(self) -> Option<f64> {
        Some(8.0 * Self::FRAME_BYTES as f64 / self.frame_time()?.as_secs_f64())
    }

    /// How many times as much as over the quickest link a hop costs.
    pub fn factor(self) -> f64 {
        /// What a hop costs besides its frames: a turn at the channel for the way back, and
        /// collisions with the hops beside it. From the seeded table.
        const HOP_TIME: Duration = Duration::from_micros(200);
        1.0 + self
            .frame_time()
            .unwrap_or_default()
            .div_duration_f64(HOP_TIME)
    }

    /// Halfway between the two on the scale, unless only one takes time.
    pub fn mean(self, other: Self) -> Self {
        match self.min(other) {
            Self::NEGLIGIBLE => self.max(other),
            _ => Self::from_byte(self.0.get().midpoint(other.0.get())).unwrap_or(self),
        }
    }

    /// Whether they differ by more than two measurements of one link usually do.
    pub fn differs_from(self, other: Self) -> bool {
        let (less, more) = (self.min(other), self.max(other));
        more.factor() > 1.25 * less.factor() || less == Self::NEGLIGIBLE && more != less
    }

    /// 0 stands for a link that has not been measured.
    pub(crate) fn from_byte(byte: u8) -> Option<Self> {
        NonZeroU8::new(byte).map(|code| Self(code).min(Self::LONGEST))
    }

    pub(crate) fn to_byte(airtime: Option<Self>) -> u8 {
        airtime.map_or(0, |airtime| airtime.0.get())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_kept_within_half_a_step_and_within_the_scale() {
        for micros in [4, 30, 300, 1_000, 2_182, 12_000, 100_000] {
            let time = Duration::from_micros(micros);
            let kept = Airtime::of(time).frame_time().unwrap();
            let error = kept.div_duration_f64(time);
            assert!((0.95..1.05).contains(&error), "{micros}: {kept:?}");
        }
        assert_eq!(Airtime::of(Duration::ZERO).frame_time(), Some(SHORTEST));
        assert_eq!(Airtime::of(Duration::MAX), Airtime::LONGEST);
        assert_eq!(Airtime::from_byte(u8::MAX), Some(Airtime::LONGEST));
        assert_eq!(Airtime::NEGLIGIBLE.rate(), None);
    }
}
