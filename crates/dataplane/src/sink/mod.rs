//! The destination's part: order and duplicates for each flow, feedback for each source.

mod resequencer;
mod sequence;
mod sources;

pub use resequencer::{Arrival, Resequencer};
pub use sources::Sources;
