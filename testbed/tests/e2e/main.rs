//! End-to-end tests: the real binary in real network namespaces. They need root.

mod harness;

mod daemon;
mod dissector;
mod doctor;
mod lab;
mod monitoring;
mod packaging;
