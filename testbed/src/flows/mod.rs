//! Sends a flow's traffic and says how it fared.

mod cbr;
mod iperf;
mod programs;
mod tcp;

use std::net::IpAddr;
use std::process::ExitStatus;
use std::time::{Duration, Instant};

use mpolsr_scenario::{Flow, Node, Traffic};
use ring::digest::Digest;
use serde::{Deserialize, Serialize};

pub use cbr::CbrFigures;

use crate::error::{Error, Result};
use crate::host::Host;
use crate::lab::Lab;
use crate::process::{Process, find_tool};
use crate::wait::wait_for;

/// How one flow fared.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FlowReport {
    /// Its label.
    pub name: String,
    /// `cbr`, `iperf3`, `uftp`, `tcp` or `command`.
    pub kind: String,
    /// The sending node.
    pub from: String,
    /// The receiving node.
    pub to: String,
    /// Why it failed: nothing arrived, a checksum differs, or a program said so.
    pub error: Option<String>,
    /// What was measured, if anything could be.
    #[serde(flatten)]
    pub figures: Option<Figures>,
}

/// What was measured of a flow.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Figures {
    /// Of numbered UDP packets.
    Cbr(CbrFigures),
    /// Of iperf3.
    Iperf3 {
        /// What the receiver got, in bits a second.
        goodput_bps: f64,
        /// The same, second by second.
        each_second_bps: Vec<f64>,
        /// TCP segments sent again.
        retransmissions: Option<u64>,
    },
    /// Of a file sent by UFTP or TCP.
    Transfer {
        /// The bytes that arrived.
        bytes: u64,
        /// How long they took.
        seconds: f64,
        /// The SHA-256 of what was sent.
        sent_sha256: String,
        /// The SHA-256 of what arrived.
        received_sha256: String,
    },
    /// Of a command.
    Command {
        /// Its exit code; absent if a signal ended it.
        exit_code: Option<i32>,
        /// The end of what it printed.
        output: String,
    },
}

impl Figures {
    fn transfer(bytes: u64, time: Duration, sent: Digest, received: Digest) -> Self {
        let hex = |digest: Digest| {
            digest
                .as_ref()
                .iter()
                .map(|byte| format!("{byte:02x}"))
                .collect()
        };
        Self::Transfer {
            bytes,
            seconds: time.as_secs_f64(),
            sent_sha256: hex(sent),
            received_sha256: hex(received),
        }
    }

    /// Whether something arrived changed.
    pub(crate) fn is_corrupt(&self) -> bool {
        match self {
            Self::Cbr(cbr) => cbr.corrupt > 0,
            Self::Transfer {
                sent_sha256,
                received_sha256,
                ..
            } => sent_sha256 != received_sha256,
            Self::Iperf3 { .. } | Self::Command { .. } => false,
        }
    }

    fn fault(&self) -> Option<&'static str> {
        match self {
            _ if self.is_corrupt() => Some("what arrived differs from what was sent"),
            Self::Cbr(cbr) if cbr.received == 0 => Some("nothing arrived"),
            Self::Command { exit_code, .. } if *exit_code != Some(0) => Some("the command failed"),
            _ => None,
        }
    }
}

/// Fails before anything is built if a program is missing.
pub(crate) fn check_tools<'a>(traffic: impl IntoIterator<Item = &'a Traffic>) -> Result {
    traffic.into_iter().try_for_each(|traffic| match traffic {
        Traffic::Iperf3 { .. } | Traffic::Uftp { .. } => find_tool(traffic.kind()).map(drop),
        _ => Ok(()),
    })
}

pub(crate) fn source_address(node: &Node, destination: IpAddr) -> Result<IpAddr> {
    let mut own = node.addresses().map(|net| net.addr());
    own.find(|own| own.is_ipv4() == destination.is_ipv4())
        .ok_or_else(|| {
            Error::Input(format!(
                "node {} has no address in the family of {destination}",
                node.name
            ))
        })
}

/// What every kind of flow needs to know.
struct Ends<'a> {
    lab: &'a Lab,
    sender: &'a Host,
    receiver: &'a Host,
    /// The first interface of each.
    interfaces: [&'a str; 2],
    source: IpAddr,
    destination: IpAddr,
    /// When the flow is given up.
    deadline: Option<Instant>,
}

impl Ends<'_> {
    fn time_left(&self) -> Duration {
        if self.lab.is_abandoned() {
            return Duration::ZERO;
        }
        self.deadline.map_or(Duration::MAX, |deadline| {
            deadline.saturating_duration_since(Instant::now())
        })
    }

    /// Waits for a program to end, for no longer than `timeout` and the flow's deadline.
    fn await_end(&self, program: &mut Process, timeout: Duration) -> Result<ExitStatus> {
        wait_for(timeout, || {
            Ok((program.ended().is_some() || self.time_left().is_zero()).then_some(()))
        })?;
        program
            .ended()
            .ok_or_else(|| Error::Failed("it did not finish in time".into()))
    }

    fn await_server(&self, server: &mut Process, protocol: &str, port: u16) -> Result {
        let settled = || {
            Ok((self.receiver.listens(protocol, port) || server.ended().is_some()).then_some(()))
        };
        if wait_for(Duration::from_secs(20), settled)?.is_none() || server.ended().is_some() {
            return Err(Error::Failed(format!(
                "its server did not start: {}",
                server.last_words()
            )));
        }
        Ok(())
    }
}

impl Lab {
    /// Sends a flow now, whatever its `start`, and gives it up at `deadline`.
    pub fn measure(&self, flow: &Flow, deadline: Option<Instant>) -> Result<Figures> {
        let ends = self.ends(flow, deadline)?;
        match &flow.traffic {
            &Traffic::Cbr {
                size,
                interval,
                packets,
                dscp,
            } => cbr::run(&ends, size, interval, packets, dscp).map(Figures::Cbr),
            Traffic::Iperf3 { duration, args } => iperf::run(&ends, *duration, args),
            &Traffic::Uftp { size, rate } => {
                programs::uftp(&[ends], size, rate).map(|(figures, _)| figures)
            }
            &Traffic::Tcp { size } => tcp::run(&ends, size),
            Traffic::Command { command, server } => {
                programs::shell(&ends, command, server.as_deref())
            }
        }
    }

    /// Sends a file by UFTP between the ends of `flows`, which have one source, and also gives the NAKs
    /// that it took.
    pub(crate) fn uftp(
        &self,
        flows: &[Flow],
        size: u64,
        rate: u64,
        deadline: Instant,
    ) -> Result<(Figures, u64)> {
        let ends = flows.iter().map(|flow| self.ends(flow, Some(deadline)));
        programs::uftp(&ends.collect::<Result<Vec<_>>>()?, size, rate)
    }

    fn ends(&self, flow: &Flow, deadline: Option<Instant>) -> Result<Ends<'_>> {
        Ok(Ends {
            lab: self,
            sender: self.host(flow.from),
            receiver: self.host(flow.to),
            interfaces: [flow.from, flow.to]
                .map(|node| &*self.scenario().nodes[node].interfaces[0].name),
            source: source_address(&self.scenario().nodes[flow.from], flow.address)?,
            destination: flow.address,
            deadline,
        })
    }

    pub(crate) fn report_flow(&self, flow: &Flow, outcome: Result<Figures>) -> FlowReport {
        FlowReport {
            name: flow.name.clone(),
            kind: flow.traffic.kind().into(),
            from: self.host(flow.from).name().into(),
            to: self.host(flow.to).name().into(),
            error: match &outcome {
                Ok(figures) => figures.fault().map(String::from),
                Err(error) => Some(error.to_string()),
            },
            figures: outcome.ok(),
        }
    }
}
