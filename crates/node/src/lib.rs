//! One router: a control plane and the dataplane, joined, with their settings.

pub mod settings;
pub mod status;
