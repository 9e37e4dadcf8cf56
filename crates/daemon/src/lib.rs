//! Drives a node on Linux.
