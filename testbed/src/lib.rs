//! The network namespace lab.
