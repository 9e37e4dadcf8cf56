//! Who is in the mesh, told as they come and go.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use mpolsr_daemon::client;
use mpolsr_node::status::{Problem, Route, Status};

use super::say;
use crate::output::capacity;

/// A line waits this long for the name and the rate, and so that a flicker prints nothing.
const SETTLING: Duration = Duration::from_secs(2);
const LONELINESS: Duration = Duration::from_secs(15);

pub struct Roster {
    mesh: String,
    interface: String,
    has_passphrase: bool,
    own: Option<IpAddr>,
    members: BTreeMap<IpAddr, Member>,
    /// When to tell of each; `None` once it is told.
    problems: BTreeMap<(IpAddr, String), Option<Instant>>,
    /// When to say that nobody has come.
    lonely_at: Option<Instant>,
}

/// A node's name and its hops; `None` if it is out of reach.
type Standing = Option<(Option<String>, usize)>;

#[derive(Default)]
struct Member {
    shown: Standing,
    /// Since when it has been otherwise.
    changed_at: Option<Instant>,
}

impl Roster {
    pub fn new(mesh: &str, interface: &str, has_passphrase: bool) -> Self {
        Self {
            mesh: mesh.into(),
            interface: interface.into(),
            has_passphrase,
            own: None,
            members: BTreeMap::new(),
            problems: BTreeMap::new(),
            lonely_at: Some(Instant::now() + LONELINESS),
        }
    }

    pub fn update(&mut self, status: &Status, routes: &[Route]) {
        let Some(own) = status.address else { return };
        if self.own.replace(own) != Some(own) {
            let name = status
                .name
                .as_ref()
                .map_or(String::new(), |it| format!("{it}, "));
            say(&format!("In {} as {name}{own}. Ctrl-C leaves.", self.mesh));
        }
        let is_node =
            |it: &&Route| it.destination.addr() == it.node && it.node.is_ipv4() == own.is_ipv4();
        let present = routes.iter().filter(is_node);
        self.show_members(
            present
                .map(|it| (it.node, (it.name.clone(), it.hops)))
                .collect(),
        );
        self.show_problems(&status.problems);
        let is_alone = self.members.is_empty() && self.problems.is_empty();
        if self
            .lonely_at
            .take_if(|at| !is_alone || *at < Instant::now())
            .is_some()
            && is_alone
        {
            let interface = &self.interface;
            say(&format!(
                "Nobody else is here yet. If someone should be, run `sudo mpolsr doctor {interface}`."
            ));
        }
    }

    fn show_members(&mut self, mut present: BTreeMap<IpAddr, (Option<String>, usize)>) {
        for &node in present.keys() {
            self.members.entry(node).or_default();
        }
        self.members.retain(|&node, member| {
            let standing = present.remove(&node);
            if standing == member.shown {
                member.changed_at = None;
            } else if member.changed_at.get_or_insert_with(Instant::now).elapsed() >= SETTLING {
                say(&line(node, &member.shown, &standing));
                (member.shown, member.changed_at) = (standing, None);
            }
            member.shown.is_some() || member.changed_at.is_some()
        });
    }

    /// A link at the edge of its range has a problem now and then. A key that is wrong stays so.
    fn show_problems(&mut self, problems: &[Problem]) {
        let (before, now) = (std::mem::take(&mut self.problems), Instant::now());
        for problem in problems {
            let key = (problem.address, problem.kind.clone());
            let wait = 3 * SETTLING * u32::from(!problem.kind.ends_with("key"));
            let mut due = before.get(&key).copied().unwrap_or(Some(now + wait));
            if due.take_if(|at| *at <= now).is_some() {
                say(&format!("! {} {}", problem.address, self.explain(problem)));
            }
            self.problems.insert(key, due);
        }
    }

    fn explain<'a>(&self, problem: &'a Problem) -> &'a str {
        match &*problem.kind {
            "wrong-key" if self.has_passphrase => {
                "has another passphrase: one of you gave a wrong passphrase, and should join again"
            }
            "no-key" if self.has_passphrase => "has no passphrase: it should join without --open",
            "needs-key" => "has a passphrase: join without --open to mesh with it",
            _ => &problem.detail,
        }
    }
}

fn line(node: IpAddr, before: &Standing, now: &Standing) -> String {
    let name = now
        .as_ref()
        .or(before.as_ref())
        .and_then(|it| it.0.as_deref());
    let who = format!(
        "{:<20} {:<15}",
        name.unwrap_or("(no name)"),
        node.to_string()
    );
    let Some((_, hops)) = now else {
        return format!("- {who}  has left");
    };
    let best = client::paths(node)
        .ok()
        .and_then(|it| it.paths.first()?.capacity_bps);
    let rate = best.map_or("rate unknown".into(), |_| capacity(best));
    let (sign, unit) = (
        ["+", "~"][usize::from(before.is_some())],
        ["hop ", "hops"][usize::from(*hops > 1)],
    );
    format!("{sign} {who}  {hops} {unit}  {rate}")
}
