//! `mpolsr lab`: scenarios as network namespaces.

mod bench;
mod report;
mod session;

use std::env;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Subcommand;
use mpolsr_scenario::{Overrides, Router, Scenario, Source};
use mpolsr_testbed::{Error, Lab, Options, WebMap, catch_interrupts, interrupted};

use crate::failure::{Exit, Failure, Outcome};
use crate::output::{Format, print, printable};
use crate::run::assignment;
use crate::table::Table;

#[derive(Subcommand)]
pub enum Command {
    /// Build a scenario, play its events and flows, report, and remove it
    #[command(
        after_help = "Examples:\n  sudo mpolsr lab run dual-chain\n  sudo mpolsr lab run dual-chain --router babeld --json"
    )]
    Run {
        #[command(flatten)]
        setup: Setup,
        #[command(flatten)]
        format: Format,
    },
    /// List the shipped scenarios, or print one to start your own from
    #[command(after_help = "Example:\n  mpolsr lab list dual-chain > mine.toml")]
    List {
        /// The scenario to print
        scenario: Option<PathBuf>,
    },
    /// Check a scenario and print it with its shorthands expanded
    #[command(after_help = "Example:\n  mpolsr lab check mine.toml")]
    Check(Choice),
    #[command(flatten)]
    Session(session::Command),
    /// Measure mpolsr beside olsrd, babeld, tinc and the kernel
    #[command(
        after_help = "Examples:\n  sudo mpolsr lab bench --olsrd /usr/sbin/olsrd\n  sudo mpolsr lab bench speed/tcp --with mpolsr,kernel"
    )]
    Bench(bench::Bench),
    /// Strike 25 routers with random faults while they carry files
    #[command(after_help = "Example:\n  sudo mpolsr lab soak --duration 60s --seed 7")]
    Soak(bench::Soak),
}

impl Command {
    pub fn execute(self) -> Outcome {
        match self {
            Self::Run { setup, format } => run(&setup, &format),
            Self::List {
                scenario: Some(name),
            } => print(&Source::open(name).map_err(Error::from)?.text),
            Self::List { scenario: None } => list(),
            Self::Check(choice) => print(&report::expanded(&choice.load()?)),
            Self::Session(command) => command.execute(),
            Self::Bench(bench) => bench.execute(),
            Self::Soak(soak) => soak.execute(),
        }
    }
}

/// A scenario, and changes to it.
#[derive(clap::Args)]
pub struct Choice {
    /// A scenario file, or the name of a shipped one
    scenario: PathBuf,
    /// Run this on the nodes that name no router of their own: mpolsr, olsrd, babeld or none
    #[arg(long, value_name = "NAME")]
    router: Option<Router>,
    /// Use this preset on the nodes that name none of their own
    #[arg(long, value_name = "NAME")]
    preset: Option<String>,
    /// Change a setting on every node
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = assignment)]
    settings: Vec<(String, String)>,
    /// The same as --set paths=N
    #[arg(long, value_name = "N")]
    paths: Option<usize>,
    /// The seed of churn, random flows, movement and the radio
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl Choice {
    fn load(&self) -> Result<Scenario, Error> {
        let mut settings = self.settings.clone();
        settings.extend(self.paths.map(|paths| ("paths".into(), paths.to_string())));
        let overrides = Overrides {
            router: self.router,
            preset: self.preset.clone(),
            seed: self.seed,
            settings,
        };
        Ok(Source::open(&self.scenario)?.parse(&overrides)?)
    }
}

/// What any lab needs of this machine.
#[derive(clap::Args)]
pub struct Machine {
    /// The olsrd binary [default: $OLSRD]
    #[arg(long, value_name = "FILE")]
    olsrd: Option<PathBuf>,
    /// Keep every program's log and configuration in this directory
    #[arg(long, value_name = "DIR")]
    logs: Option<PathBuf>,
    /// Say nothing of progress
    #[arg(long, short)]
    quiet: bool,
}

impl Machine {
    fn options(&self) -> Result<Options, Error> {
        catch_interrupts()?;
        Ok(Options {
            mpolsr: env::current_exe()
                .map_err(|error| Error::Host(format!("cannot find this program: {error}")))?,
            olsrd: self.olsrd.clone().or(env::var_os("OLSRD")
                .filter(|path| !path.is_empty())
                .map(PathBuf::from)),
            logs: self.logs.clone(),
            map: None,
        })
    }

    fn progress(&self, line: &str) {
        if !self.quiet {
            // Progress that nobody reads is no reason to stop.
            let _ = writeln!(io::stderr(), "{}", printable(line));
        }
    }
}

/// A scenario and how to build it.
#[derive(clap::Args)]
pub struct Setup {
    #[command(flatten)]
    choice: Choice,
    /// Serve a node's live map here, outside the lab
    #[arg(long, value_name = "ADDRESS:PORT")]
    http: Option<SocketAddr>,
    /// The node whose map to serve [default: the first flow's sender]
    #[arg(long, value_name = "NODE", requires = "http")]
    http_node: Option<String>,
    #[command(flatten)]
    machine: Machine,
}

impl Setup {
    fn up(&self) -> Result<Lab, Error> {
        let scenario = self.choice.load()?;
        let map = self.http.map(|address| WebMap {
            address,
            node: self.http_node.clone(),
        });
        Lab::up(
            scenario,
            &Options {
                map,
                ..self.machine.options()?
            },
            &|line| self.machine.progress(line),
        )
    }
}

fn run(setup: &Setup, format: &Format) -> Outcome {
    let report = setup.up()?.run(&|line| setup.machine.progress(line))?;
    format.print(&report, report::results)?;
    match report
        .flows
        .iter()
        .find_map(|flow| Some((&flow.name, flow.error.as_ref()?)))
    {
        Some((name, error)) => Err(Failure::new(Exit::Failed, format!("flow {name}: {error}"))),
        None => Ok(()),
    }
}

fn list() -> Outcome {
    let mut table = Table::new(&["SCENARIO", ">NODES", "RUNS IN", "DESCRIPTION"]);
    for name in mpolsr_scenario::shipped() {
        let scenario = Source::open(name)
            .and_then(|source| source.parse(&Overrides::default()))
            .map_err(Error::from)?;
        let place = if scenario.sweep.is_some() {
            "sim"
        } else {
            "lab, sim"
        };
        table.row([
            name.into(),
            scenario.nodes.len().into(),
            place.into(),
            scenario.description.into(),
        ]);
    }
    print(&table.to_string())
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            // Whatever else failed then did so because it was cut short.
            _ if interrupted() => Self::new(Exit::Failed, "interrupted; the lab has been removed"),
            Error::Host(_) => Self::new(Exit::Host, error),
            Error::Input(_) => Self::new(Exit::BadInput, error),
            Error::Failed(_) | Error::Spoiled(_) | Error::Interrupted => {
                Self::new(Exit::Failed, error)
            }
        }
    }
}
