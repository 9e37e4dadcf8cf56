//! The server in front of a made-up router, read by the programs that users point at it.

mod browser;
mod formats;
mod router;
mod server;
