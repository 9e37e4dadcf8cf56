//! `mpolsr sim`: one run, a sweep, a shard of one, a merge, the seeded table, or all the papers.

mod print;
mod progress;
mod table;

use std::fs::{self, File};
use std::io::BufWriter;
use std::num::NonZero;
use std::path::{Path, PathBuf};

use mpolsr_scenario::{Axis, Overrides, Router, Scenario, Source, fragment, shipped};
use mpolsr_sim::sweep::{Options, Plan, Results, Shard};
use mpolsr_sim::{Error, Simulation};
use toml::Value;

use self::progress::Progress;
use crate::failure::{Exit, Failure, Outcome};
use crate::output::{print, print_json, remark};
use crate::run::assignment;

pub const EXAMPLES: &str = "\
Examples:
  mpolsr sim ns3-reference --preset olsr --movement walk.ns2 --json
  mpolsr sim ns3-reference --sweep movement.speed=1,5,10 --sweep preset=olsr,default --seeds 10 --out plots
  mpolsr sim --topology mesh.json                       Sample flows across a real mesh
  mpolsr sim wifi/chain                                 TCP along five nodes on 802.11g
  mpolsr sim table                                      Against the best static path, in random layouts
  mpolsr sim papers --brief --seeds 2 --out figures     Reproduce the papers, cheaply
  mpolsr sim papers --shard 3/8 > 3.jsonl               One machine's part of the whole
  mpolsr sim merge *.jsonl --out figures";

const MAX_KEY_PARTS: usize = 8;
const MAX_SHARD_BYTES: u64 = 2 << 30;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    /// A file, the name of a shipped scenario, or `papers` for all that reproduce a paper
    #[arg(required_unless_present_any = ["movement", "topology"])]
    scenario: Option<PathBuf>,
    /// What routes on the nodes that name no router of their own: mpolsr, or none for static routes
    #[arg(long, value_name = "NAME")]
    router: Option<Router>,
    /// The preset of every node that has none of its own
    #[arg(long, value_name = "NAME")]
    preset: Option<String>,
    /// Change a router setting on every node
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// Change a key of the scenario, such as radio.mac-reports=true
    #[arg(long, value_name = "KEY=VALUE", value_parser = scenario_key)]
    with: Vec<(String, String)>,
    /// Take the nodes and their movement from an ns-2 file; alone, it gets sample flows
    #[arg(long, value_name = "FILE", conflicts_with = "topology")]
    movement: Option<PathBuf>,
    /// Take the nodes and links from a NetJSON, jsoninfo or meshnet-lab file; alone, it gets sample flows
    #[arg(long, value_name = "FILE")]
    topology: Option<PathBuf>,
    /// The seed, or a sweep's first
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Write every packet of a single run to a capture file
    #[arg(long, value_name = "FILE", conflicts_with_all = ["sweep", "seeds", "shard", "out", "csv"])]
    pcap: Option<PathBuf>,
    #[command(flatten)]
    sweeping: SweepArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Sweeps")]
struct SweepArgs {
    /// Vary a key of the scenario; a router setting is settings.NAME
    #[arg(long, value_name = "KEY=A,B,...", value_parser = axis)]
    sweep: Vec<Axis>,
    /// Runs for each combination
    #[arg(long, value_name = "N")]
    seeds: Option<u64>,
    /// The metrics that get a table and a plot
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    metrics: Vec<String>,
    /// Run the scenario's cheaper edition, its [sweep.brief]
    #[arg(long)]
    brief: bool,
    /// Run only the Ith of N parts, and print records for `mpolsr sim merge`
    #[arg(long, value_name = "I/N", conflicts_with_all = ["json", "csv", "out"])]
    shard: Option<Shard>,
    /// Threads [default: one for each core]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZero<usize>>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
struct OutputArgs {
    /// Print JSON in place of tables
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print CSV, one row for each run
    #[arg(long)]
    csv: bool,
    /// Also write SVG plots, Markdown tables and CSV into this folder
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Join the shards of a sweep
    #[command(after_help = "Example:\n  mpolsr sim merge shard-*.jsonl --out figures")]
    Merge {
        /// What each `--shard` printed
        #[arg(required = true)]
        shards: Vec<PathBuf>,
        #[command(flatten)]
        output: OutputArgs,
    },
    /// Set the router against the best static path, in hundreds of random layouts
    #[command(
        after_help = "Examples:\n  mpolsr sim table --only radio --set paths=1\n  mpolsr sim table --show 42 > layout.toml"
    )]
    Table(table::Args),
}

pub fn run(args: &Args) -> Outcome {
    match &args.command {
        Some(Command::Merge { shards, output }) => return merge(shards, output),
        Some(Command::Table(table)) => return table::run(table, cores()),
        None => {}
    }
    let sources = args.sources()?;
    sources
        .iter()
        .flat_map(Source::notes)
        .for_each(|note| remark(&note));
    let (sweeping, output) = (&args.sweeping, &args.output);
    let swept = !sweeping.sweep.is_empty() || sweeping.seeds.is_some() || sweeping.shard.is_some();
    if let [source] = &sources[..]
        && !swept
        && !output.csv
        && output.out.is_none()
    {
        let scenario = source.parse(&args.overrides()).map_err(bad_input)?;
        if scenario.sweep.is_none() || args.pcap.is_some() {
            return single(&scenario, args);
        }
    }
    if args.pcap.is_some() || (output.csv && sources.len() > 1) {
        return Err(bad_input(
            "--pcap and --csv take one scenario; --out writes a CSV file for each of several",
        ));
    }
    sweep(&sources, args)
}

impl Args {
    fn overrides(&self) -> Overrides {
        Overrides {
            router: self.router,
            seed: self.seed,
            settings: self.set.clone(),
            ..Overrides::default()
        }
    }

    /// The scenarios that the name stands for, with the command line's changes.
    fn sources(&self) -> Result<Vec<Source>, Failure> {
        let Some(name) = self.scenario.as_deref() else {
            let file = self.movement.as_ref().or(self.topology.as_ref());
            let name = file.and_then(|file| file.file_name()).unwrap_or_default();
            let source = self.change(Source::inline(&name.to_string_lossy(), ""));
            let source = source.and_then(|source| source.with_sample_flows(&self.overrides()));
            return Ok(vec![source.map_err(bad_input)?]);
        };
        let in_folder = |known: &&str| !name.is_file() && Path::new(known).parent() == Some(name);
        let mut names: Vec<&Path> = shipped().filter(in_folder).map(Path::new).collect();
        if names.is_empty() {
            names.push(name);
        }
        names
            .into_iter()
            .map(|name| self.change(Source::open(name)?))
            .collect::<Result<_, _>>()
            .map_err(bad_input)
    }

    fn change(&self, mut source: Source) -> Result<Source, mpolsr_scenario::Error> {
        for (section, file) in [("movement", &self.movement), ("topology", &self.topology)] {
            let Some(file) = file else { continue };
            source = source.edited(|table| {
                table.retain(|key, _| !["nodes", "link", "movement", "topology"].contains(&key));
                table.extend(fragment(&format!("{section}.file"), from_here(file)));
            })?;
        }
        let preset = self
            .preset
            .iter()
            .map(|name| fragment("preset", name.as_str().into()));
        let keys = self
            .with
            .iter()
            .map(|(key, text)| fragment(key, value(key, text)));
        preset
            .chain(keys)
            .try_fold(source, |source, fragment| source.with(&fragment))
    }
}

fn single(scenario: &Scenario, args: &Args) -> Outcome {
    let mut simulation = Simulation::new(scenario)?;
    if let Some(path) = &args.pcap {
        simulation.capture(BufWriter::new(
            File::create(path).map_err(|error| cannot_write(path, &error))?,
        ));
    }
    let mut progress = Progress::new();
    let report = simulation.run_with_progress(|done| progress.show(done, &scenario.name))?;
    drop(progress);
    if args.output.json {
        print_json(&report)
    } else {
        print(&print::report(&report))
    }
}

fn sweep(sources: &[Source], args: &Args) -> Outcome {
    let SweepArgs {
        sweep,
        seeds,
        metrics,
        brief,
        shard,
        jobs,
    } = &args.sweeping;
    let options = Options {
        seeds: *seeds,
        brief: *brief,
        axes: sweep.clone(),
        metrics: metrics.clone(),
        overrides: args.overrides(),
    };
    let plans = sources
        .iter()
        .map(|source| Plan::new(source, &options))
        .collect::<Result<Vec<_>, _>>()?;
    let jobs = jobs.unwrap_or_else(cores);
    let part = shard.unwrap_or(Shard::WHOLE);
    let total: usize = plans.iter().map(|plan| plan.runs(part).len()).sum();
    // Before the runs, so that a folder that cannot be made does not waste them.
    args.output.save(&[])?;
    let (mut progress, mut done, mut all) = (Progress::new(), 0, Vec::new());
    for plan in &plans {
        let mut results = Results::new(plan.study().clone());
        shard.map(|_| print(&plan.study().to_line())).transpose()?;
        plan.run(part, jobs, |record| {
            done += 1;
            progress.show(
                done as f64 / total as f64,
                &format!("{}: run {done} of {total}", plan.study().name),
            );
            if shard.is_some() {
                print(&record.to_line())
            } else {
                Ok(results.add(record)?)
            }
        })?;
        args.output.save(std::slice::from_ref(&results))?;
        all.push(results);
    }
    drop(progress);
    if shard.is_some() {
        Ok(())
    } else {
        args.output.print(&all)
    }
}

fn cores() -> NonZero<usize> {
    std::thread::available_parallelism().unwrap_or(NonZero::<usize>::MIN)
}

fn merge(shards: &[PathBuf], output: &OutputArgs) -> Outcome {
    let mut all = Vec::new();
    for path in shards {
        let text = mpolsr_text::read_file(path, MAX_SHARD_BYTES).map_err(bad_input)?;
        Results::merge(&mut all, &text).map_err(|error| bad_input(error.in_file(path)))?;
    }
    if all.is_empty() {
        return Err(bad_input(
            "the shard files are empty; `mpolsr sim SCENARIO --shard I/N > FILE` writes one",
        ));
    }
    if output.csv && all.len() > 1 {
        return Err(bad_input(
            "the shards hold several scenarios; --out writes a CSV file for each",
        ));
    }
    all.iter().try_for_each(Results::check_complete)?;
    output.save(&all)?;
    output.print(&all)
}

impl OutputArgs {
    fn save(&self, all: &[Results]) -> Outcome {
        let Some(folder) = &self.out else {
            return Ok(());
        };
        fs::create_dir_all(folder).map_err(|error| cannot_write(folder, &error))?;
        all.iter()
            .flat_map(Results::files)
            .try_for_each(|(name, contents)| {
                let path = folder.join(name);
                fs::write(&path, contents).map_err(|error| cannot_write(&path, &error))
            })
    }

    fn print(&self, all: &[Results]) -> Outcome {
        if self.json {
            print_json(&all.iter().map(print::json).collect::<Vec<_>>())
        } else if self.csv {
            print(&all.iter().map(Results::to_csv).collect::<String>())
        } else {
            print(
                &all.iter()
                    .map(print::results)
                    .collect::<Vec<_>>()
                    .join("\n"),
            )
        }
    }
}

fn scenario_key(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = assignment(text)?;
    if key.split('.').count() > MAX_KEY_PARTS {
        return Err("no key of a scenario has so many parts");
    }
    Ok((key, value))
}

fn axis(text: &str) -> Result<Axis, String> {
    let (key, values) = scenario_key(text)?;
    Axis::over(
        &key,
        values
            .split(',')
            .map(|text| (text.trim().into(), value(&key, text.trim()))),
    )
}

/// A TOML value, or else a string that needs no quotes.
fn value(key: &str, text: &str) -> Value {
    if key.ends_with("file") {
        from_here(Path::new(text))
    } else {
        text.parse().unwrap_or_else(|_| text.into())
    }
}

/// A scenario's files are relative to it, and the command line's to the current folder.
fn from_here(file: &Path) -> Value {
    std::path::absolute(file)
        .unwrap_or_else(|_| file.into())
        .to_string_lossy()
        .as_ref()
        .into()
}

fn bad_input(cause: impl std::fmt::Display) -> Failure {
    Failure::new(Exit::BadInput, cause)
}

fn cannot_write(path: &Path, error: &std::io::Error) -> Failure {
    Failure::new(
        Exit::Failed,
        format!("cannot write {}: {error}", path.display()),
    )
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(
            if matches!(error, Error::Capture(_)) {
                Exit::Failed
            } else {
                Exit::BadInput
            },
            error,
        )
    }
}
