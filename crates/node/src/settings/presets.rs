//! The published protocols, each as a combination of settings.

use mpolsr_control::{self as control, Protocol};
use mpolsr_dataplane::{self as dataplane, LinkBuffer};
use mpolsr_text::unknown;

use super::{Error, Settings};

/// The names that [`Settings::preset`] takes.
pub const PRESETS: [&str; 5] = ["default", "olsr", "mp-olsr", "smp-dsr", "dsr"];

/// As in the papers, and in RFC 8218 section 9.
const PUBLISHED_PATHS: usize = 3;

impl Settings {
    /// The settings of one of the [`PRESETS`].
    pub fn preset(name: &str) -> Result<Self, Error> {
        let mut settings = Self::default();
        match name {
            "default" => {}
            "olsr" => {
                settings.control = control::Config::rfc3626();
                settings.dataplane = dataplane::Config::rfc3626();
                settings.multipath.paths = 1;
            }
            "mp-olsr" => {
                settings.control = control::Config::mp_olsr();
                settings.dataplane = dataplane::Config::mp_olsr();
                settings.multipath.paths = PUBLISHED_PATHS;
            }
            "smp-dsr" => {
                settings.control.protocol = Protocol::SmpDsr;
                settings.dataplane = on_demand();
                settings.dataplane.delivery_control = true;
                settings.dataplane.resequence = true;
                settings.multipath.paths = PUBLISHED_PATHS;
            }
            "dsr" => {
                settings.control.protocol = Protocol::Dsr;
                settings.dataplane = on_demand();
                settings.multipath.paths = 1;
            }
            _ => return Err(Error::Unknown(unknown("preset", name, PRESETS))),
        }
        Ok(settings)
    }
}

/// Route maintenance as in RFC 4728 section 8.3: each hop is confirmed, a break is reported to
/// the source, and the packets that were waiting for the link are salvaged.
fn on_demand() -> dataplane::Config {
    dataplane::Config {
        link_acks: true,
        route_error: true,
        link_buffer: LinkBuffer::FullRestoration,
        ..dataplane::Config::mp_olsr()
    }
}
