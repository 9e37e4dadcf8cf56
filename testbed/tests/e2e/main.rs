//! End-to-end tests: the real binary in real network namespaces. They need root.

mod harness;

mod daemon;
mod dissector;
mod doctor;
mod failover;
mod lab;
mod monitoring;
mod ns3;
mod packaging;
mod packets;
mod transfer;
