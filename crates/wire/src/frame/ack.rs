//! Acknowledgements, and the probes that ask for one.

use super::{Error, Kind, take};

/// Flags, in the fourth byte of an acknowledgement or a probe.
const EXTENDED: u8 = 0x01;
const LATE: u8 = 0x02;

/// The runs that one acknowledgement holds at most.
pub const MAX_RUNS: usize = 16;

/// Consecutive link sequence numbers that arrived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Run {
    /// How far its highest number lies below [`Ack::largest`].
    pub below: u16,
    /// How many numbers it covers.
    pub length: u16,
}

/// The frames that a neighbour has received.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ack {
    /// The highest link sequence number that arrived.
    pub largest: u32,
    /// The receiver's clock when it arrived, in units of 64 µs.
    pub arrival: u16,
    /// How long the receiver has held this acknowledgement back, in units of 256 µs.
    pub delay: u8,
    /// Whether its sender knows the link extensions. A piggybacked one cannot say so.
    pub extended: bool,
    runs: [Run; MAX_RUNS],
    count: usize,
}

impl Ack {
    /// The length of the longest acknowledgement.
    pub const MAX_LEN: usize = 10 + 4 * MAX_RUNS;

    /// An acknowledgement of the first [`MAX_RUNS`] of `runs`, which go from newest to oldest.
    pub fn new(largest: u32, arrival: u16, delay: u8, runs: impl IntoIterator<Item = Run>) -> Self {
        let mut ack = Self {
            largest,
            arrival,
            delay,
            ..Self::default()
        };
        for (slot, run) in ack.runs.iter_mut().zip(runs) {
            *slot = run;
            ack.count += 1;
        }
        ack
    }

    /// The runs, newest first.
    pub fn runs(&self) -> &[Run] {
        &self.runs[..self.count]
    }

    /// Whether it acknowledges `sequence`.
    #[inline]
    pub fn covers(&self, sequence: u32) -> bool {
        let below = self.largest.wrapping_sub(sequence);
        self.runs()
            .iter()
            .any(|run| below.wrapping_sub(run.below.into()) < run.length.into())
    }

    /// Reads a datagram of [`Kind::Ack`].
    pub fn parse(mut datagram: &[u8]) -> Result<Self, Error> {
        let [_, count, delay, flags] = take(&mut datagram)?;
        let largest = u32::from_be_bytes(take(&mut datagram)?);
        let arrival = u16::from_be_bytes(take(&mut datagram)?);
        let mut ack = Self::new(largest, arrival, delay, []);
        (ack.count, ack.extended) = (count.into(), flags & EXTENDED != 0);
        for run in ack
            .runs
            .get_mut(..ack.count)
            .ok_or(Error::Entries(ack.count))?
        {
            run.below = u16::from_be_bytes(take(&mut datagram)?);
            run.length = u16::from_be_bytes(take(&mut datagram)?);
        }
        Ok(ack)
    }

    /// Writes the datagram into `buffer` and returns it.
    pub fn emit<'a>(&self, buffer: &'a mut [u8; Self::MAX_LEN]) -> &'a [u8] {
        buffer[..4].copy_from_slice(&[
            Kind::Ack.byte(),
            self.count as u8,
            self.delay,
            u8::from(self.extended) * EXTENDED,
        ]);
        buffer[4..8].copy_from_slice(&self.largest.to_be_bytes());
        buffer[8..10].copy_from_slice(&self.arrival.to_be_bytes());
        for (field, run) in buffer[10..].chunks_exact_mut(4).zip(self.runs()) {
            field[..2].copy_from_slice(&run.below.to_be_bytes());
            field[2..].copy_from_slice(&run.length.to_be_bytes());
        }
        &buffer[..10 + 4 * self.count]
    }
}

/// A numbered request for an [`Ack`]. Padding may follow it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Probe {
    /// Its link sequence number.
    pub sequence: u32,
    /// Whether its sender knows the link extensions.
    pub extended: bool,
    /// Whether its acknowledgement may be late, since more probes follow.
    pub late: bool,
}

impl Probe {
    /// The length without padding.
    pub const LEN: usize = 8;

    /// Reads a datagram of [`Kind::Probe`].
    pub fn parse(mut datagram: &[u8]) -> Result<Self, Error> {
        let [_, _, _, flags] = take(&mut datagram)?;
        Ok(Self {
            sequence: u32::from_be_bytes(take(&mut datagram)?),
            extended: flags & EXTENDED != 0,
            late: flags & LATE != 0,
        })
    }

    /// The datagram.
    pub fn emit(self) -> [u8; Self::LEN] {
        let flags = u8::from(self.extended) * EXTENDED + u8::from(self.late) * LATE;
        let [a, b, c, d] = self.sequence.to_be_bytes();
        [Kind::Probe.byte(), 0, 0, flags, a, b, c, d]
    }
}

/// The probe with this link sequence number and no flag.
pub fn probe(sequence: u32) -> [u8; 8] {
    Probe {
        sequence,
        ..Probe::default()
    }
    .emit()
}

/// The link sequence number in a datagram of [`Kind::Probe`].
pub fn probe_sequence(datagram: &[u8]) -> Result<u32, Error> {
    Probe::parse(datagram).map(|probe| probe.sequence)
}
