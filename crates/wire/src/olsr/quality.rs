//! The four bytes of link quality in olsrd's HELLO and TC, and the cost that follows from them.

/// How well the two directions of a link work, of 255.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quality {
    /// The share of the listed neighbour's packets that the originator receives.
    pub lq: u8,
    /// The share of the originator's packets that the neighbour receives.
    pub nlq: u8,
    /// A lossless link between `ether` interfaces of `etx_ffeth`, which costs a tenth.
    pub wired: bool,
}

impl Quality {
    /// No loss; also what every link of RFC 3626 counts as.
    pub const PERFECT: Self = Self::new(u8::MAX, u8::MAX);
    /// The lowest value that is usable in both of olsrd's layouts.
    pub const LOWEST_USABLE: u8 = Self::BROKEN_BELOW + 1;
    const BROKEN_BELOW: u8 = 25;

    /// The quality of a link that is not wired.
    pub const fn new(lq: u8, nlq: u8) -> Self {
        Self {
            lq,
            nlq,
            wired: false,
        }
    }

    /// olsrd's cost, where 1024 is an ETX of 1; `None` for a broken link.
    #[inline]
    pub fn cost(self) -> Option<u32> {
        if self.lq.min(self.nlq) < Self::BROKEN_BELOW {
            return None;
        }
        let etx = 1024 * 255 * 255 / (u32::from(self.lq) * u32::from(self.nlq));
        Some(if self.wired { etx / 10 } else { etx })
    }

    /// `etx_ff` uses the first two bytes. `etx_ffeth` uses the last two, and keeps 255 for wired
    /// links by sending other values one lower.
    pub(super) fn from_bytes(bytes: [u8; 4]) -> Self {
        let raise = |value: u8| value.saturating_add((value >= Self::BROKEN_BELOW).into());
        match bytes {
            [lq, nlq, 0, 0] => Self::new(lq, nlq),
            [_, _, 255, 255] => Self {
                wired: true,
                ..Self::PERFECT
            },
            [_, _, lq, nlq] => Self::new(raise(lq), raise(nlq)),
        }
    }

    /// Both layouts at once: each kind of olsrd reads its half and arrives at the same cost.
    pub(super) fn to_bytes(self) -> [u8; 4] {
        let lower = |value: u8| value - u8::from(value > Self::BROKEN_BELOW && !self.wired);
        [self.lq, self.nlq, lower(self.lq), lower(self.nlq)]
    }
}
