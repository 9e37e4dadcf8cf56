//! Keys, link encryption and broadcast authentication.
