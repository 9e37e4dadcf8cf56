//! Scheduling, forwarding, link buffer, restoration and resequencing.

mod config;

pub use config::{Config, Encap, LinkBuffer, LongPath, Scheduler};
