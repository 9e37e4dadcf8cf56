//! Many runs of one scenario: over axes and seeds, on all cores, in shards if need be.
//!
//! A [`Plan`] numbers its runs. Each gives a [`Record`], which depends on nothing but that
//! number, so [`Results`] are the same however the runs were spread.

mod plan;
mod plot;
mod render;
mod results;
mod statistics;

pub use plan::{Options, Plan, Shard};
pub use render::Grid;
pub use results::{Point, Record, Results, Study};
pub use statistics::Estimate;
