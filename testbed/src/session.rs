//! A lab that stays up between commands.
//!
//! One process holds the lab and answers on an abstract Unix socket, so there is no state
//! on disk to go stale. Both ends insist that the other runs as the same user.

use std::ffi::OsString;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::IpAddr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::process::{Command, ExitStatus};
use std::time::Duration;
use std::{env, thread};

use mpolsr_scenario::{Action, Router};
use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::{Pid, geteuid};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::error::{Context, Error, Result};
use crate::host::Namespaces;
use crate::lab::Lab;
use crate::process::path_with;
use crate::wait::{take_signal, wait_for};

const TIMEOUT: Duration = Duration::from_secs(150);
const LONGEST_REQUEST: u64 = 4096;

/// A lab that is up.
#[derive(Debug, Serialize, Deserialize)]
pub struct Overview {
    /// Its scenario's name.
    pub scenario: String,
    /// The directory of its logs.
    pub logs: String,
    /// Its nodes.
    pub nodes: Vec<NodeOverview>,
}

/// One node of a lab that is up.
#[derive(Debug, Serialize, Deserialize)]
pub struct NodeOverview {
    /// Its name.
    pub name: String,
    /// Its addresses.
    pub addresses: Vec<IpAddr>,
    /// Its router.
    pub router: Router,
    /// Whether that is running.
    pub running: bool,
    /// The nodes that it hears.
    pub hears: Vec<String>,
    /// The nodes that it would hear but for a cut.
    pub cut_from: Vec<String>,
}

#[derive(Serialize, Deserialize)]
enum Request {
    Overview,
    Namespaces(String),
    Link {
        from: String,
        to: String,
        one_way: bool,
        cut: bool,
    },
    Router {
        node: String,
        run: bool,
    },
    Down,
}

fn address(name: &str) -> Result<SocketAddr> {
    SocketAddr::from_abstract_name(format!("mpolsr-lab/{name}"))
        .map_err(|_| Error::Input("the lab's name is too long".into()))
}

fn is_our_user(stream: &UnixStream) -> bool {
    getsockopt(stream, PeerCredentials).is_ok_and(|peer| peer.uid() == geteuid().as_raw())
}

/// The claim on a lab's name.
pub struct Server(UnixListener);

impl Server {
    /// Claims the name; do so before building the lab.
    pub fn bind(name: &str) -> Result<Self> {
        let listener = UnixListener::bind_addr(&address(name)?).map_err(|_| {
            Error::Failed(format!(
                "the lab {name:?} is already up: take it down, or choose another --name"
            ))
        })?;
        listener.set_nonblocking(true).to("listen")?;
        Ok(Self(listener))
    }

    /// Answers until told to take the lab down, or interrupted.
    pub fn serve(self, lab: Lab) -> Result {
        loop {
            let Some((stream, _)) = wait_for(Duration::from_secs(1), || Ok(self.0.accept().ok()))?
            else {
                continue;
            };
            let Some(request) = receive(&stream) else {
                continue;
            };
            if let Request::Down = request {
                drop((lab, self));
                reply(&stream, &Ok(Value::Null));
                return Ok(());
            }
            reply(&stream, &answer(&lab, request));
        }
    }
}

fn receive(stream: &UnixStream) -> Option<Request> {
    if !is_our_user(stream) {
        return None;
    }
    let timeout = Some(Duration::from_secs(2));
    stream
        .set_read_timeout(timeout)
        .and(stream.set_write_timeout(timeout))
        .ok()?;
    let mut line = String::new();
    BufReader::new(stream.take(LONGEST_REQUEST))
        .read_line(&mut line)
        .ok()?;
    serde_json::from_str(&line).ok()
}

fn reply(mut stream: &UnixStream, answer: &Result<Value>) {
    // A client that has gone needs no answer.
    let _ = stream.write_all(json!(answer).to_string().as_bytes());
}

fn answer(lab: &Lab, request: Request) -> Result<Value> {
    let node = |name: &str| lab.scenario().node(name);
    match request {
        Request::Overview => return Ok(json!(overview(lab))),
        Request::Namespaces(name) => return Ok(json!(lab.host(node(&name)?).namespaces().paths())),
        Request::Link {
            from,
            to,
            one_way,
            cut,
        } => {
            let (from, to) = (node(&from)?, node(&to)?);
            lab.apply(if cut {
                Action::Cut { from, to, one_way }
            } else {
                Action::Mend { from, to, one_way }
            })?;
        }
        Request::Router {
            node: name,
            run: true,
        } => lab.apply(Action::Restart(node(&name)?))?,
        Request::Router {
            node: name,
            run: false,
        } => lab.apply(Action::Kill(node(&name)?))?,
        Request::Down => {}
    }
    Ok(Value::Null)
}

fn overview(lab: &Lab) -> Overview {
    let scenario = lab.scenario();
    let heard = lab.links(|link| !link.cut);
    let silenced = &lab.links(|link| link.cut) - &heard;
    let links = [heard, silenced];
    let nodes = scenario.nodes.iter().enumerate().map(|(id, node)| {
        let [hears, cut_from] = links.each_ref().map(|links| {
            let into = links.iter().filter(|(_, to)| *to == id);
            into.map(|&(from, _)| scenario.nodes[from].name.clone())
                .collect()
        });
        NodeOverview {
            name: node.name.clone(),
            addresses: node.addresses().map(|net| net.addr()).collect(),
            router: node.router,
            running: lab
                .router(id, |router| router.ended().is_none())
                .unwrap_or(false),
            hears,
            cut_from,
        }
    });
    let logs = lab.host(0).sandbox().directory().display().to_string();
    Overview {
        scenario: scenario.name.clone(),
        logs,
        nodes: nodes.collect(),
    }
}

/// Talks to the lab of this name.
pub struct Client<'a>(pub &'a str);

impl Client<'_> {
    /// Its nodes and links.
    pub fn overview(&self) -> Result<Overview> {
        self.ask(&Request::Overview)
    }

    /// Cuts or mends a link.
    pub fn set_link(&self, from: &str, to: &str, one_way: bool, cut: bool) -> Result {
        self.ask(&Request::Link {
            from: from.into(),
            to: to.into(),
            one_way,
            cut,
        })
    }

    /// Restarts or kills a node's router.
    pub fn set_router(&self, node: &str, run: bool) -> Result {
        self.ask(&Request::Router {
            node: node.into(),
            run,
        })
    }

    /// Returns when the lab is gone.
    pub fn down(&self) -> Result {
        self.ask(&Request::Down)
    }

    /// Runs a program on a node, with our terminal. Call [`crate::catch_interrupts`] first.
    pub fn exec(&self, node: &str, program: &OsString, args: &[OsString]) -> Result<ExitStatus> {
        let namespaces = Namespaces::open(&self.ask(&Request::Namespaces(node.into()))?)?;
        let path = path_with(&env::current_exe().unwrap_or_default());
        let mut child = namespaces.spawn(Command::new(program).args(args).env("PATH", path))?;
        loop {
            if let Some(status) = child.try_wait().to("wait for the command")? {
                return Ok(status);
            }
            // A terminal sends Ctrl-C to the program itself.
            let from_terminal = |signal: &Signal| {
                *signal == Signal::SIGINT && std::io::IsTerminal::is_terminal(&std::io::stdin())
            };
            if let Some(signal) = take_signal().filter(|signal| !from_terminal(signal)) {
                let _ = kill(Pid::from_raw(child.id() as i32), signal);
            }
            thread::sleep(Duration::from_millis(10));
        }
    }

    fn ask<T: DeserializeOwned>(&self, request: &Request) -> Result<T> {
        let name = self.0;
        let mut stream = UnixStream::connect_addr(&address(name)?).map_err(|_| {
            Error::Failed(format!(
                "the lab {name:?} is not up: start it with `mpolsr lab up SCENARIO`"
            ))
        })?;
        if !is_our_user(&stream) {
            return Err(Error::Host(format!(
                "the lab {name:?} belongs to another user: use sudo"
            )));
        }
        stream
            .set_read_timeout(Some(TIMEOUT))
            .and_then(|()| writeln!(stream, "{}", json!(request)))
            .to("ask the lab")?;
        serde_json::from_reader::<_, Result<T>>(BufReader::new(stream))
            .to("read the lab's answer")?
    }
}
