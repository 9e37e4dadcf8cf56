//! Drives many nodes in virtual time over a radio model.
