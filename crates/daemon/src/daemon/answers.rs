//! Answers the status socket, for both families together, and the web server, for one.

use mpolsr_linux::Family;
use mpolsr_node::status::{Status, Topology};
use mpolsr_web::{Answer, Query};
use serde::Serialize;

use super::Daemon;
use crate::error::Error;
use crate::protocol::{DaemonStatus, Reply, Request, Waiting};
use crate::server::{encode, refusal};
use crate::stack::Stack;

fn ok(answer: impl Serialize) -> Vec<u8> {
    encode(&Reply::Ok(answer))
}

impl Daemon<'_> {
    /// The JSON of the reply. An error is the daemon's own, not the client's.
    pub(super) fn answer(&mut self, request: Request) -> Result<Vec<u8>, Error> {
        Ok(match request {
            Request::Status => ok(self.status()?),
            Request::Neighbors => ok(self.gather(Stack::neighbors)?),
            Request::Routes => ok(self.gather(|stack| Ok(stack.routes()))?),
            Request::Events => ok(self.gather(|stack| stack.events())?),
            Request::Topology => ok(self.topology()),
            Request::Paths(to) => {
                let family = Family::of(to);
                match self.stacks.iter().find(|stack| stack.family == family) {
                    Some(stack) => ok(stack.paths(to)?),
                    None => refusal(format!(
                        "the daemon does not route {family}; see `mpolsr status`"
                    )),
                }
            }
            Request::Reload => self.reload().map_or_else(refusal, ok),
        })
    }

    pub(super) fn answer_web(&mut self, request: mpolsr_web::Request) -> Result<(), Error> {
        let family = match request.family {
            mpolsr_web::Family::V4 => Family::V4,
            mpolsr_web::Family::V6 => Family::V6,
        };
        let Some(stack) = self.stacks.iter_mut().find(|stack| stack.family == family) else {
            return Ok(());
        };
        let answer = match request.query {
            Query::Status => Answer::Status(stack.status(&mut self.host)?),
            Query::Neighbors => Answer::Neighbors(stack.neighbors()?),
            Query::Routes => Answer::Routes(stack.routes()),
            Query::Topology => Answer::Topology(stack.topology()),
            Query::Events => Answer::Events(stack.events()?),
            Query::Paths(to) => Answer::Paths(stack.paths(to)?),
        };
        // A client that has left does not need it.
        let _ = request.reply.send(answer);
        Ok(())
    }

    fn gather<T>(
        &mut self,
        ask: impl FnMut(&mut Stack) -> Result<Vec<T>, Error>,
    ) -> Result<Vec<T>, Error> {
        let lists: Vec<_> = self.stacks.iter_mut().map(ask).collect::<Result<_, _>>()?;
        Ok(lists.into_iter().flatten().collect())
    }

    fn topology(&mut self) -> Topology {
        let mut whole = Topology::default();
        for part in self.stacks.iter_mut().map(Stack::topology) {
            whole.nodes.extend(part.nodes);
            whole.links.extend(part.links);
        }
        whole
    }

    fn status(&mut self) -> Result<DaemonStatus, Error> {
        let mut nodes = self
            .stacks
            .iter_mut()
            .map(|stack| stack.status(&mut self.host));
        let (first, second) = (nodes.next().transpose()?, nodes.next().transpose()?);
        let waiting = self.standings.iter().filter_map(|(name, standing)| {
            Some(Waiting {
                interface: name.clone(),
                reason: standing.clone().err()?,
            })
        });
        let settings = &self.configuration.settings;
        Ok(DaemonStatus {
            version: env!("CARGO_PKG_VERSION").into(),
            pid: std::process::id(),
            tun_name: Some(settings.tun_name.clone()),
            deliver_on: settings.deliver_on.clone(),
            olsr_port: Some(settings.olsr_port),
            waiting: waiting.collect(),
            node: first.unwrap_or_else(|| Status {
                protocol: settings.protocol_name().into(),
                scheduler: settings.scheduler_name().into(),
                keyed: settings.key_file.is_some(),
                ..Status::default()
            }),
            ipv6: second,
        })
    }
}
