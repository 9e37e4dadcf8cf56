//! The lab: a scenario built as network namespaces on one shared medium.
//!
//! From the bottom up: a [`Sandbox`] holds [`Host`]s and their [`Process`]es, in namespaces
//! that the kernel removes however the lab ends. The medium joins hosts by bridges or by
//! ns-3's Wi-Fi, and decides who hears whom. A [`Lab`] is a scenario standing on both, with its routers.
//! [`Lab::run`] plays its events and flows, [`session`] keeps it up for a person, and
//! [`mod@bench`] and [`soak`] drive it themselves.

mod air;
pub mod bench;
mod converge;
mod delay;
mod error;
mod flows;
mod host;
mod lab;
mod medium;
mod process;
mod procfs;
mod proxy;
mod router;
mod run;
mod sandbox;
pub mod session;
mod shaping;
pub mod soak;
mod wait;

pub use air::AirReport;
pub use error::{Error, Result};
pub use flows::{CbrFigures, Figures, FlowReport};
pub use host::Host;
pub use lab::{Lab, Options, WebMap};
pub use medium::INTERFACE;
pub use process::{Process, find_tool};
pub use procfs::Sent;
pub use run::{NodeReport, Report};
pub use sandbox::Sandbox;
pub use wait::{catch_interrupts, interrupted, wait_for};

/// Receives lines that tell a person how a long job is going.
pub type Progress<'a> = &'a (dyn Fn(&str) + Sync);
