//! Wi-Fi between real hosts: a process with ns-3's 802.11 for each channel, in real time.
//!
//! A host's radio is a TAP device of that process. The lab keeps the nodes' places, as the
//! simulator does, and tells the model how strongly each radio hears each other.

mod program;
mod signal;

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{BufRead, BufReader, Write};
use std::process::{ChildStdin, ChildStdout, Command};
use std::time::Duration;

use mpolsr_scenario::{Mover, NodeId, Point, Radio, Scenario, Segment};
use serde::{Deserialize, Serialize};

pub(crate) use self::program::find_ns3;
use crate::error::{Error, Result};
use crate::host::Host;
use crate::process::Process;

/// A run is spoiled if the model was over 10 ms behind for more than this share of it.
const MOST_LATE: f64 = 0.02;
/// A signal is told again when it has changed by so many dB.
const NOTICEABLE: f64 = 0.05;

/// How the Wi-Fi model did during a run.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct AirReport {
    /// Frames that the hosts handed to their radios.
    pub frames: u64,
    /// The furthest that it fell behind the clock.
    pub worst_lag_ms: f64,
    /// For how long it was over 10 ms behind.
    pub late_s: f64,
    /// The airtime of routing messages, probes and notices, with every try and the MAC's answers.
    #[serde(default)]
    pub control_s: f64,
    /// The same of mpolsr's link acknowledgements.
    #[serde(default)]
    pub link_acks_s: f64,
}

impl AirReport {
    /// Fails if figures from a run of this length would be the machine's and not the channel's.
    pub(crate) fn check(self, run: Duration) -> Result<Self> {
        if self.late_s <= MOST_LATE * run.as_secs_f64() {
            return Ok(self);
        }
        Err(Error::Spoiled(format!(
            "the Wi-Fi model fell behind the clock for {:.1} of {:.1} s, by up to {:.0} ms, so there is no result; \
             try a quieter machine, less traffic, or `mpolsr sim`",
            self.late_s,
            run.as_secs_f64(),
            self.worst_lag_ms
        )))
    }
}

/// A radio before it is in its host: the node, the TAP device's name and its MAC address.
pub(crate) struct Port {
    pub node: NodeId,
    pub name: String,
    pub mac: String,
}

pub(crate) struct Air {
    radio: Radio,
    channels: Vec<Channel>,
    /// Empty if links say who hears whom.
    movers: Vec<Mover>,
    /// Seconds since the nodes began to move.
    time: f64,
}

struct Channel {
    process: Process,
    commands: ChildStdin,
    answers: BufReader<ChildStdout>,
    /// In the order of the model's radios.
    nodes: Vec<NodeId>,
    /// What the model was last told, by sender and receiver.
    signals: BTreeMap<(NodeId, NodeId), f64>,
}

impl Air {
    /// Starts the models, which make their TAP devices on `host`.
    pub fn start(
        host: &Host,
        scenario: &Scenario,
        radio: Radio,
        ports: impl Fn(Segment) -> Vec<Port>,
    ) -> Result<Self> {
        let program = program::build(host.sandbox().directory())?;
        let channels = scenario
            .channels()
            .into_iter()
            .zip(0..)
            .map(|(segment, number)| {
                // ns-3's runs are independent streams, and a seed has 14 channels.
                let seed = (scenario.seed % (1 << 48)) * 16 + number;
                let mut channel =
                    Channel::start(host, Command::new(&program), &radio, seed, &ports(segment))?;
                if scenario.movement.is_none() {
                    channel.tell(|from, to| match scenario.is_linked(segment, from, to) {
                        true => signal::LINKED,
                        false => signal::SILENT,
                    })?;
                }
                Ok(channel)
            });
        let movers = scenario
            .movement
            .as_ref()
            .map(|movement| Mover::all(movement, scenario.nodes.len(), scenario.seed));
        let mut air = Self {
            radio,
            channels: channels.collect::<Result<_>>()?,
            movers: movers.unwrap_or_default(),
            time: 0.0,
        };
        air.advance(Duration::ZERO)?;
        Ok(air)
    }

    /// Puts the nodes where they are at a time of the scenario.
    pub fn advance(&mut self, time: Duration) -> Result {
        self.time = self.time.max(time.as_secs_f64());
        let places: Vec<Point> = self
            .movers
            .iter_mut()
            .map(|mover| mover.position(self.time))
            .collect();
        let strength = |from: NodeId, to: NodeId| {
            let ([x, y], [other_x, other_y]) = (places[from], places[to]);
            signal::at_distance(&self.radio, (x - other_x).hypot(y - other_y))
        };
        let mut placed = self.channels.iter_mut().filter(|_| !places.is_empty());
        placed.try_for_each(|channel| channel.tell(strength))
    }

    pub fn divert(&mut self, node: NodeId, to: Point, speed: Option<f64>) -> Result {
        let unplaced = || Error::Input("only a node with a position can move".into());
        self.movers
            .get_mut(node)
            .ok_or_else(unplaced)?
            .divert(self.time, to, speed);
        self.advance(Duration::ZERO)
    }

    /// Whether `to` hears `from` well enough for any router to find the link.
    pub fn is_solid(&self, from: NodeId, to: NodeId) -> bool {
        let mut signals = self
            .channels
            .iter()
            .filter_map(|channel| channel.signals.get(&(from, to)));
        signals.any(|&dbm| signal::is_solid(&self.radio, dbm))
    }

    /// Fails if a model has ended.
    pub fn check(&mut self) -> Result {
        let ended = self
            .channels
            .iter_mut()
            .find_map(|channel| channel.process.ended().map(|_| channel.crash()));
        ended.map_or(Ok(()), Err)
    }

    /// How the models have done since the last report.
    pub fn report(&mut self) -> Result<AirReport> {
        let mut all = AirReport::default();
        for channel in &mut self.channels {
            channel.say("report\n")?;
            let answer = channel.hear()?;
            let figures: Vec<f64> = answer.split_whitespace().flat_map(str::parse).collect();
            let &[frames, worst_lag, late, control, link_acks] = &figures[..] else {
                return Err(channel.crash());
            };
            all.frames += frames as u64;
            all.worst_lag_ms = all.worst_lag_ms.max(worst_lag * 1e3);
            all.late_s = all.late_s.max(late);
            all.control_s += control;
            all.link_acks_s += link_acks;
        }
        Ok(all)
    }

    /// Looks at the process of the lowest channel.
    pub fn process(&mut self) -> Option<&mut Process> {
        self.channels
            .first_mut()
            .map(|channel| &mut channel.process)
    }
}

impl Channel {
    fn start(
        host: &Host,
        mut command: Command,
        radio: &Radio,
        seed: u64,
        ports: &[Port],
    ) -> Result<Self> {
        let names: Vec<_> = ports
            .iter()
            .map(|port| format!("{} {}", port.name, port.mac))
            .collect();
        let [sensitivity, carrier_sense] = signal::thresholds(radio);
        command.args([
            radio.standard.to_string(),
            if radio.rate_control {
                "auto".into()
            } else {
                signal::mode(radio.rate)
            },
            signal::mode(radio.basic_rate),
            radio.fading.unwrap_or(0).to_string(),
            u8::from(radio.rts).to_string(),
            radio.attempts.to_string(),
            radio.queue.to_string(),
            radio.lifetime.as_secs_f64().to_string(),
            sensitivity.to_string(),
            carrier_sense.to_string(),
            seed.to_string(),
            names.join(" "),
        ]);
        let (process, commands, answers) = host.converse(&mut command)?;
        process.keep_time();
        let mut channel = Self {
            process,
            commands,
            answers: BufReader::new(answers),
            nodes: ports.iter().map(|port| port.node).collect(),
            signals: BTreeMap::new(),
        };
        channel.hear()?;
        Ok(channel)
    }

    fn tell(&mut self, strength: impl Fn(NodeId, NodeId) -> f64) -> Result {
        let mut lines = String::new();
        for (sender, &from) in self.nodes.iter().enumerate() {
            for (receiver, &to) in self.nodes.iter().enumerate().filter(|(_, to)| **to != from) {
                let (dbm, told) = (
                    strength(from, to),
                    self.signals.entry((from, to)).or_insert(signal::SILENT),
                );
                if (dbm - *told).abs() >= NOTICEABLE {
                    *told = dbm;
                    let _ = writeln!(lines, "signal {sender} {receiver} {dbm:.3}");
                }
            }
        }
        self.say(&lines)
    }

    fn say(&mut self, lines: &str) -> Result {
        self.commands
            .write_all(lines.as_bytes())
            .map_err(|_| self.crash())
    }

    fn hear(&mut self) -> Result<String> {
        let mut line = String::new();
        match self.answers.read_line(&mut line) {
            Ok(1..) => Ok(line),
            _ => Err(self.crash()),
        }
    }

    fn crash(&mut self) -> Error {
        let status = self.process.wait(Duration::from_secs(1));
        let status = status.map_or("it does not answer".into(), |status| status.to_string());
        let words = self.process.last_words();
        Error::Spoiled(format!(
            "ns-3 failed ({status}), so there is no result: {words}"
        ))
    }
}
