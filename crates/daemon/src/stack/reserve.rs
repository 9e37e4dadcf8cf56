//! What a node needs and only a privileged process can open, kept until the node starts.

use std::io;

use mpolsr_linux::{EchoSocket, Family, RawSocket, Tun, TunReader, TunWriter};
use mpolsr_node::settings::Settings;

use crate::data::Devices;
use crate::error::{Doing, Error};
use crate::host::{Host, RAW_MARK};

pub struct Reserve {
    pub family: Family,
    driver: Tun,
    /// Present only where it could not be created later.
    tun: Option<(TunReader, TunWriter)>,
    raw: RawSocket,
    echo: Option<EchoSocket>,
}

impl Reserve {
    pub fn open(family: Family) -> Result<Self, Error> {
        let driver = Tun::open().map_err(Error::NoTun)?;
        let raw = RawSocket::open(family, RAW_MARK).doing("open a raw socket")?;
        let echo = (family == Family::V4).then(EchoSocket::open).transpose();
        Ok(Self {
            family,
            driver,
            tun: None,
            raw,
            echo: echo.doing("open an ICMP socket")?,
        })
    }

    /// Creates the TUN device now if `user` will be unable to. It stays down until the node starts.
    pub fn prepare_for(&mut self, user: u32, settings: &Settings) -> Result<(), Error> {
        if !self.driver.is_open_to(user) {
            self.tun = Some(self.create_tun(settings)?);
        }
        Ok(())
    }

    /// Returns the devices, and the index of the TUN device.
    pub(super) fn into_devices(
        mut self,
        settings: &Settings,
        host: &mut Host,
    ) -> Result<(Devices, u32), Error> {
        let tun = match self.tun.take() {
            Some(tun) => tun,
            None => self.create_tun(settings)?,
        };
        host.look(&settings.announce_if_routed)
            .doing("read the host's network")?;
        let link = host.view.link(&self.tun_name(settings));
        let link = link.ok_or(io::ErrorKind::NotFound.into());
        let index = link.doing("find the TUN device")?.index;
        // It fails only on a kernel without IPv6, where there is nothing to omit.
        let _ = host.netlink.omit_link_local(index);
        let Self { raw, echo, .. } = self;
        Ok((Devices { tun, raw, echo }, index))
    }

    fn tun_name(&self, settings: &Settings) -> String {
        match self.family {
            Family::V4 => settings.tun_name.clone(),
            Family::V6 => format!("{}v6", settings.tun_name),
        }
    }

    fn create_tun(&self, settings: &Settings) -> Result<(TunReader, TunWriter), Error> {
        let name = self.tun_name(settings);
        match self.driver.create(&name, settings.offload) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Err(Error::TunTaken(name))
            }
            result => result.doing("create the TUN device"),
        }
    }
}
