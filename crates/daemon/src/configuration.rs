//! The settings in force, and where they come from.

use mpolsr_node::Keys;
use mpolsr_node::settings::{self, Settings};

use crate::error::{Doing, Error};

/// Where the settings come from, at the start and at each reload.
pub trait Source {
    /// Reads them anew.
    fn load(&self) -> Result<Settings, settings::Error>;

    /// They have been accepted and take effect now.
    fn accepted(&self, settings: &Settings);
}

/// The settings, and the keys that they name.
#[derive(Clone)]
pub struct Configuration {
    pub settings: Settings,
    pub keys: Option<Keys>,
}

impl Configuration {
    pub fn new(mut settings: Settings) -> Result<Self, Error> {
        if settings.interfaces.is_empty() {
            return Err(Error::NoInterface);
        }
        let mut seen = std::collections::BTreeSet::new();
        settings.interfaces.retain(|name| seen.insert(name.clone()));
        if settings.key_file.is_some() {
            mpolsr_linux::memory::guard_secrets().doing("keep the keys out of core dumps")?;
        }
        let keys = settings
            .key_file
            .as_ref()
            .map(Keys::from_file)
            .transpose()?;
        Ok(Self { settings, keys })
    }

    pub fn accept(&self, source: &dyn Source) {
        source.accepted(&self.settings);
        for warning in self.settings.warnings() {
            tracing::warn!("{warning}");
        }
    }
}
