//! Starting: everything that can be refused is tried before the host is changed.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use mpolsr_linux::Family;
use mpolsr_linux::privileges::{self, Account};
use mpolsr_node::settings::{self, Settings};
use tokio::net::TcpListener;
use tokio::sync::mpsc;

use crate::configuration::{Configuration, Source};
use crate::daemon::Daemon;
use crate::error::{Doing, Error};
use crate::host::Host;
use crate::server;
use crate::stack::Reserve;

/// Questions that wait for the main loop, from each kind of client.
const WAITING_QUESTIONS: usize = 32;

/// Routes until SIGINT or SIGTERM, and leaves the host as it was found.
///
/// It sheds the privileges of the calling thread, so the process should have no other.
pub fn run(source: &dyn Source) -> Result<(), Error> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    runtime.doing("start the event loop")?.block_on(async {
        let configuration = Configuration::new(source.load()?)?;
        let settings = &configuration.settings;
        let account = settings.user.as_deref().map(find_account).transpose()?;
        let missing = privileges::missing();
        if !missing.is_empty() {
            return Err(Error::Privileges(missing));
        }
        let mut reserves = reserve(settings.family)?;
        let (listener, _claim) = server::bind()?;
        let (asker, questions) = mpsc::channel(WAITING_QUESTIONS);
        tokio::spawn(server::serve(listener, asker));
        let web = start_web_servers(settings).await?;
        let user = account.map_or_else(privileges::user_id, Account::user_id);
        for reserve in &mut reserves {
            reserve.prepare_for(user, settings)?;
        }
        privileges::shed(account).doing("shed privileges")?;
        configuration.accept(source);
        warn_if_key_is_out_of_reach(settings);

        let mut daemon = Daemon::new(source, configuration, reserves)?;
        daemon.run(questions, web).await
    })
}

/// Undoes the changes to the host that a killed daemon has left behind.
pub fn clean_up() -> Result<(), Error> {
    // It keeps a daemon from starting meanwhile, and replaces the killed one's claim.
    let _socket = crate::rendezvous::listen()?;
    Host::open().doing("open a netlink socket")?.clean_up();
    Ok(())
}

/// The time to learn of it is not when a key has to be revoked.
fn warn_if_key_is_out_of_reach(settings: &Settings) {
    if let (Some(path), Some(user)) = (&settings.key_file, &settings.user)
        && let Err(error) = std::fs::File::open(path)
    {
        let path = mpolsr_text::printable(&path.to_string_lossy());
        tracing::warn!(
            "a reload will not be able to read {path} ({error}); \
             give it to {user}, in a directory which that user may enter"
        );
    }
}

fn find_account(name: &str) -> Result<Account, Error> {
    let account = Account::named(name).doing("look up the user")?;
    account.ok_or_else(|| Error::UnknownUser(name.into()))
}

fn reserve(choice: settings::Family) -> Result<Vec<Reserve>, Error> {
    let families: &[Family] = match choice {
        settings::Family::Ipv4 => &[Family::V4],
        settings::Family::Ipv6 => &[Family::V6],
        settings::Family::Auto | settings::Family::Both => &Family::BOTH,
    };
    let absent_from_kernel = |result: &Result<Reserve, Error>| matches!(result, Err(Error::System { cause, .. }) if cause.raw_os_error() == Some(libc::EAFNOSUPPORT));
    let reserves = families.iter().map(|family| Reserve::open(*family));
    reserves
        .filter(|result| choice != settings::Family::Auto || !absent_from_kernel(result))
        .collect()
}

async fn start_web_servers(
    settings: &Settings,
) -> Result<mpsc::Receiver<mpolsr_web::Request>, Error> {
    let (asker, requests) = mpsc::channel(WAITING_QUESTIONS);
    let hosts = &settings.http_hosts;
    if let Some(address) = settings.http {
        tokio::spawn(mpolsr_web::serve(
            listen("http", address).await?,
            hosts.clone(),
            asker.clone(),
        ));
    }
    for listener in listen_for_scripts("jsoninfo", settings.jsoninfo, settings).await? {
        tokio::spawn(mpolsr_web::serve_jsoninfo(
            listener,
            hosts.clone(),
            asker.clone(),
        ));
    }
    for listener in listen_for_scripts("txtinfo", settings.txtinfo, settings).await? {
        tokio::spawn(mpolsr_web::serve_txtinfo(
            listener,
            hosts.clone(),
            asker.clone(),
        ));
    }
    Ok(requests)
}

/// Scripts expect an olsrd for each family, each on that family's loopback address.
async fn listen_for_scripts(
    setting: &'static str,
    address: Option<SocketAddr>,
    settings: &Settings,
) -> Result<Vec<TcpListener>, Error> {
    let Some(address) = address else {
        return Ok(Vec::new());
    };
    let mut listeners = vec![listen(setting, address).await?];
    if matches!(
        settings.family,
        settings::Family::Auto | settings::Family::Both
    ) {
        let other: IpAddr = match address {
            SocketAddr::V4(_) => Ipv6Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv4Addr::LOCALHOST.into(),
        };
        // The host may lack that family, or the first listener may cover it.
        listeners.extend(TcpListener::bind((other, address.port())).await.ok());
    }
    Ok(listeners)
}

async fn listen(setting: &'static str, address: SocketAddr) -> Result<TcpListener, Error> {
    let refused = |cause: io::Error| Error::Listen {
        setting,
        address,
        cause,
    };
    TcpListener::bind(address).await.map_err(refused)
}
