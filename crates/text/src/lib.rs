//! Reading what people write: encodings, units and TOML.
