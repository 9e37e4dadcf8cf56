//! Reading what people write: encodings, units and TOML.
//!
//! Every file that a user may have edited comes in through [`read_file`], so that all of them
//! read the same with a byte-order mark, in UTF-16 or with CRLF. Every message that repeats a
//! piece of such a file does so through [`quoted`], so that it cannot drive a terminal.

mod document;
mod encoding;
mod file;
mod message;
mod quantity;
mod units;

pub use document::from_toml;
pub use encoding::decode;
pub use file::{FileError, read_file};
pub use message::{LineError, line_at, nearest, printable, quoted, unknown};
pub use quantity::{Rate, Ratio, Size, Span};
pub use units::{UnitError, parse_duration, parse_rate, parse_ratio, parse_size};
