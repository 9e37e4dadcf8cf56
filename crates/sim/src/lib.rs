//! Drives many nodes in virtual time over a radio model.
//!
//! A [`Simulation`] runs the daemon's own router on every host of a scenario. From the top:
//!
//! - `world`: the event loop, the hosts and their IP layer, and the accounts that make a [`Report`];
//! - `medium`: what carries frames, either the lab's links (`ideal`) or 802.11 (`radio`);
//! - `space`: who hears whom, by links or by distance (`field`, `mover`).
//!
//! [`sweep`] repeats a scenario over settings and seeds. One seed always gives one result.

mod agenda;
mod capture;
mod error;
mod field;
mod flow;
mod histogram;
mod ideal;
mod medium;
mod mover;
mod radio;
mod report;
mod space;
pub mod sweep;
mod world;

pub use error::Error;
pub use report::{FlowReport, Load, METRICS, Metric, Report};
pub use world::Simulation;
