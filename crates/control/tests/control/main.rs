//! The control planes, in virtual time.

mod foreign;
mod hostile;
mod mesh;
mod olsr;
mod ondemand;
mod paths;
mod plain;
mod recovery;
mod stranger;
