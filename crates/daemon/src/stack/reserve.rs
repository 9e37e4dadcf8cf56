//! What a node needs and only a privileged process can open, kept until the node starts.

use std::io;

use mpolsr_linux::{EchoSocket, Family, LoopSocket, RawSocket, Tun, TunReader, TunWriter};
use mpolsr_node::settings::Settings;

use crate::data::Devices;
use crate::error::{Doing, Error};
use crate::host::{Host, numbers, tun_name};

pub struct Reserve {
    pub family: Family,
    driver: Tun,
    /// Present only where it could not be created later.
    tun: Option<(TunReader, TunWriter)>,
    raw: RawSocket,
    looped: LoopSocket,
    echo: Option<EchoSocket>,
}

impl Reserve {
    pub fn open(family: Family) -> Result<Self, Error> {
        let driver = Tun::open().map_err(Error::NoTun)?;
        let raw = RawSocket::open(family, numbers::RESENT.value)
            .and_then(|raw| raw.set_priority(numbers::RESENT_PRIORITY).map(|()| raw))
            .doing("open a raw socket")?;
        let echo = (family == Family::V4).then(EchoSocket::open).transpose();
        Ok(Self {
            family,
            driver,
            tun: None,
            raw,
            looped: LoopSocket::open(family, numbers::LOOPED_PRIORITY)
                .doing("open a raw socket")?,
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
        host.look(settings).doing("read the host's network")?;
        let link = host.view.link(&tun_name(settings, self.family));
        let link = link.ok_or(io::ErrorKind::NotFound.into());
        let index = link.doing("find the TUN device")?.index;
        host.netlink
            .set_group(index, numbers::TUN_GROUP)
            .doing("set the TUN device's group")?;
        host.view.groups.insert(index, numbers::TUN_GROUP);
        // It fails only on a kernel without IPv6, where there is nothing to omit.
        let _ = host.netlink.omit_link_local(index);
        let Self {
            raw, looped, echo, ..
        } = self;
        Ok((
            Devices {
                tun,
                raw,
                looped,
                echo,
            },
            index,
        ))
    }

    fn create_tun(&self, settings: &Settings) -> Result<(TunReader, TunWriter), Error> {
        let name = tun_name(settings, self.family);
        match self.driver.create(&name, settings.offload) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Err(Error::TunTaken(name))
            }
            result => result.doing("create the TUN device"),
        }
    }
}
