//! Arbitrary bytes read as a list of steps.

use std::time::Duration;

/// What is left of the input. Past its end, everything reads as zero.
pub struct Script<'a>(pub &'a [u8]);

impl<'a> Script<'a> {
    pub fn next(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub fn byte(&mut self) -> u8 {
        self.next().unwrap_or(0)
    }

    /// Up to 255 bytes, behind their count.
    pub fn bytes(&mut self) -> &'a [u8] {
        let length = usize::from(self.byte()).min(self.0.len());
        self.0.split_off(..length).unwrap_or_default()
    }

    /// From a microsecond to an hour, all scales alike.
    pub fn span(&mut self) -> Duration {
        let byte = self.byte();
        Duration::from_micros((8 + u64::from(byte & 7)) << (byte >> 3) >> 3)
    }
}
