//! How the server asks a router about itself.

use std::net::IpAddr;

use mpolsr_node::status::{Event, Neighbor, Paths, Route, Status, Topology};
use tokio::sync::{mpsc, oneshot};

/// An address family. A router runs one node for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Family {
    /// IPv4.
    V4,
    /// IPv6.
    V6,
}

impl Family {
    pub(crate) const ALL: [Self; 2] = [Self::V4, Self::V6];

    /// The family of an address.
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() {
            Self::V4
        } else {
            Self::V6
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::V4 => "ipv4",
            Self::V6 => "ipv6",
        }
    }
}

/// What the server wants to know. Each has the [`Answer`] of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Query {
    /// The node's summary and counters.
    Status,
    /// Its links.
    Neighbors,
    /// Its routes.
    Routes,
    /// The mesh as it knows it.
    Topology,
    /// Its recent link events, the oldest first.
    Events,
    /// Its paths to one address.
    Paths(IpAddr),
}

/// The reply to the [`Query`] of the same name.
#[derive(Clone, Debug)]
pub enum Answer {
    /// See [`Query::Status`].
    Status(Status),
    /// See [`Query::Neighbors`].
    Neighbors(Vec<Neighbor>),
    /// See [`Query::Routes`].
    Routes(Vec<Route>),
    /// See [`Query::Topology`].
    Topology(Topology),
    /// See [`Query::Events`].
    Events(Vec<Event>),
    /// See [`Query::Paths`].
    Paths(Paths),
}

/// One question to the router.
#[derive(Debug)]
pub struct Request {
    /// The node that is asked.
    pub family: Family,
    /// The question.
    pub query: Query,
    /// Takes the answer. Drop it if no node of that family runs.
    pub reply: oneshot::Sender<Answer>,
}

/// The node of one family, behind the request channel.
#[derive(Clone)]
pub(crate) struct Source {
    requests: mpsc::Sender<Request>,
    pub family: Family,
}

macro_rules! asker {
    ($name:ident, $variant:ident $(($argument:ident))?, $answer:ty) => {
        pub async fn $name(&self $(, $argument: IpAddr)?) -> Option<$answer> {
            match self.ask(Query::$variant $(($argument))?).await? {
                Answer::$variant(answer) => Some(answer),
                _ => None,
            }
        }
    };
}

impl Source {
    /// The nodes that run now, IPv4 first, each with its status.
    pub async fn running(requests: &mpsc::Sender<Request>) -> Vec<(Self, Status)> {
        let mut nodes = Vec::new();
        for family in Family::ALL {
            let requests = requests.clone();
            let source = Self { requests, family };
            if let Some(status) = source.status().await {
                nodes.push((source, status));
            }
        }
        nodes
    }

    async fn ask(&self, query: Query) -> Option<Answer> {
        let (reply, answer) = oneshot::channel();
        let family = self.family;
        let request = Request {
            family,
            query,
            reply,
        };
        self.requests.send(request).await.ok()?;
        answer.await.ok()
    }

    asker!(status, Status, Status);
    asker!(neighbors, Neighbors, Vec<Neighbor>);
    asker!(routes, Routes, Vec<Route>);
    asker!(topology, Topology, Topology);
    asker!(events, Events, Vec<Event>);
    asker!(paths, Paths(destination), Paths);
}
