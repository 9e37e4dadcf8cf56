//! End-to-end tests: the real binary in real network namespaces. They need root.

mod harness;

mod bench;
mod config;
mod daemon;
mod differential;
mod dissector;
mod doctor;
mod failover;
mod keyed;
mod lab;
mod links;
mod lsrr;
mod monitoring;
mod ns3;
mod olsrd;
mod on_demand;
mod packaging;
mod packets;
mod released;
mod transfer;
mod wifi;
