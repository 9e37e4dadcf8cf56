//! Drives many nodes in virtual time over a radio model.
//!
//! A [`Simulation`] runs the daemon's own router on every host of a scenario. From the top:
//!
//! - `world`: the event loop, the hosts and their IP layer, and the accounts that make a [`Report`];
//! - `flow` and `stream`: the traffic, as UDP packets or over `tcp`;
//! - `media`: what carries frames, the lab's links (`ideal`) and 802.11 (`radio`, `arp`);
//! - `space`: who hears whom, by links or by distance (`field`).
//!
//! [`sweep`] repeats a scenario over settings and seeds, and [`table`] draws scenarios at random.
//! One seed always gives one result.

mod agenda;
mod arp;
mod capture;
mod error;
mod field;
mod flow;
mod histogram;
mod ideal;
mod media;
mod medium;
mod pool;
mod radio;
mod report;
mod space;
mod stream;
pub mod sweep;
pub mod table;
mod tcp;
mod world;

pub use error::Error;
pub use report::{FlowReport, Load, METRICS, Metric, Report, TcpFigures};
pub use world::Simulation;
