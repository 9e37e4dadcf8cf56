//! The daemon's log, on standard error.

use std::io;

use tracing::Level;
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, Registry, fmt, reload};

use crate::output::wants_colour;

/// The handle by which a reload changes the level.
pub struct Log(reload::Handle<LevelFilter, Registry>);

impl Log {
    pub fn start() -> Self {
        let (level, handle) = reload::Layer::new(LevelFilter::INFO);
        let lines = fmt::layer()
            .with_writer(io::stderr)
            .with_ansi(wants_colour(&io::stderr()))
            .with_target(false)
            // Reporting a failed write would write again, and panic on a closed pipe.
            .log_internal_errors(false);
        // The journal adds the time itself.
        let lines = match std::env::var_os("JOURNAL_STREAM") {
            Some(_) => lines.without_time().boxed(),
            None => lines.boxed(),
        };
        tracing_subscriber::registry()
            .with(level)
            .with(lines)
            .init();
        Self(handle)
    }

    pub fn set_level(&self, level: Level) {
        // It fails only once the subscriber is gone, and that one is global.
        let _ = self.0.reload(level);
    }
}
