//! Reads the settings and keys again, and keeps everything that the nodes have learned.

use mpolsr_node::settings::Settings;
use mpolsr_wire::Instant;

use super::Daemon;
use crate::configuration::Configuration;
use crate::error::Error;

impl Daemon<'_> {
    /// Returns the changed settings that only a restart applies. On an error nothing changes.
    pub(super) fn reload(&mut self) -> Result<Vec<&'static str>, Error> {
        self.systemd.reloading();
        let outcome = self.load_and_apply();
        match &outcome {
            Ok(kept) if kept.is_empty() => tracing::info!("reloaded"),
            Ok(kept) => tracing::warn!("reloaded; restart to change {}", kept.join(", ")),
            Err(error) => {
                tracing::error!("not reloaded, so the old settings and keys hold: {error}")
            }
        }
        self.systemd.notify("READY=1");
        outcome
    }

    fn load_and_apply(&mut self) -> Result<Vec<&'static str>, Error> {
        let mut settings = self.source.load()?;
        let kept = keep_fixed(&mut settings, &self.configuration.settings);
        settings.check()?;
        let configuration = Configuration::new(settings)?;
        // Before a key is taken up, as this may fail.
        (self.host).set_firewall(&self.tuns(), &self.announced(), &configuration.settings)?;
        self.configuration = configuration;
        self.configuration.accept(self.source);
        for stack in &mut self.stacks {
            stack.reconfigure(&self.configuration);
        }
        self.next_survey = Instant::ZERO;
        Ok(kept)
    }
}

/// Gives `new` the old value of each setting that is fixed at the start, and names those
/// that differed.
fn keep_fixed(new: &mut Settings, old: &Settings) -> Vec<&'static str> {
    fn keep<T: Clone + PartialEq>(
        name: &'static str,
        new: &mut T,
        old: &T,
    ) -> Option<&'static str> {
        (std::mem::replace(new, old.clone()) != *old).then_some(name)
    }
    let changed = [
        keep("protocol", &mut new.control.protocol, &old.control.protocol),
        keep("family", &mut new.family, &old.family),
        keep("user", &mut new.user, &old.user),
        keep("offload", &mut new.offload, &old.offload),
        keep("tun-name", &mut new.tun_name, &old.tun_name),
        keep("http", &mut new.http, &old.http),
        keep("http-hosts", &mut new.http_hosts, &old.http_hosts),
        keep("jsoninfo", &mut new.jsoninfo, &old.jsoninfo),
        keep("txtinfo", &mut new.txtinfo, &old.txtinfo),
        keep("olsr-port", &mut new.olsr_port, &old.olsr_port),
    ];
    changed.into_iter().flatten().collect()
}
