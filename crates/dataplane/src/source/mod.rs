//! The source's part: flows, the paths to each destination, and the choice among them.

mod destination;
mod flows;
mod meter;
mod path;
mod proof;
mod scheduler;
mod thin;

pub use destination::{Carrier, Destination};
pub use flows::Flows;
pub use path::PathState;
