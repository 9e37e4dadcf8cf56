//! `mpolsr lab bench` and `mpolsr lab soak`.

use std::collections::BTreeSet;
use std::time::Duration;

use mpolsr_testbed::bench::{self, CaseResult, Contender, Results, Row};
use mpolsr_testbed::soak::{self, Findings};

use super::{Machine, assignment};
use crate::failure::{Exit, Failure, Outcome};
use crate::output::{Format, Style, figure, print, printable, scaled};
use crate::table::{Cell, Table};

#[derive(clap::Args)]
pub struct Bench {
    /// Groups, or single cases [default: all]
    #[arg(value_name = "GROUP|GROUP/CASE")]
    cases: Vec<String>,
    /// Name the cases and run none
    #[arg(long)]
    list: bool,
    /// Run only these: mpolsr, keyed, olsrd, babeld, babeld-fast, tinc, kernel
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    with: Vec<Contender>,
    /// Change one of mpolsr's settings
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = assignment)]
    settings: Vec<(String, String)>,
    /// How many light trials run at a time; those bound by the processor always run alone
    #[arg(long, value_name = "N", default_value_t = bench::JOBS)]
    jobs: usize,
    /// How many seeds each Wi-Fi case runs with; its figures are their medians
    #[arg(long, value_name = "N", default_value_t = bench::SEEDS, value_parser = clap::value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// Print Markdown in place of a table
    #[arg(long, conflicts_with = "json")]
    markdown: bool,
    /// Exit with 1 if a target is missed
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    machine: Machine,
}

impl Bench {
    pub fn execute(self) -> Outcome {
        if self.list {
            return print(&list());
        }
        let plan = bench::Plan {
            selection: self.cases,
            contenders: self.with,
            settings: self.settings,
            jobs: self.jobs,
        };
        let results =
            bench::run_with_seeds(&plan, self.seeds, &self.machine.options()?, &|line| {
                self.machine.progress(line)
            })?;
        self.format
            .print(&results, if self.markdown { markdown } else { tables })?;
        let failed = |case: &&CaseResult| {
            let missed = case.figures.iter().any(|row| !row.missed_by.is_empty());
            case.failures.keys().any(|contender| contender.is_ours()) || (self.check && missed)
        };
        let failed: Vec<_> = results
            .cases
            .iter()
            .filter(failed)
            .map(|case| case.name)
            .collect();
        if failed.is_empty() {
            Ok(())
        } else {
            Err(Failure::new(
                Exit::Failed,
                format!("failed: {}", failed.join(", ")),
            ))
        }
    }
}

fn list() -> String {
    let mut table = Table::new(&["CASE", "WITH", "SET-UP"]);
    for case in bench::cases() {
        let contenders: Vec<_> = case.contenders.iter().map(Contender::to_string).collect();
        table.row([
            case.name.into(),
            contenders.join(",").into(),
            case.title.into(),
        ]);
    }
    table.to_string()
}

fn conditions(results: &Results) -> String {
    let bench::Machine {
        processor,
        cores,
        load,
        kernel,
        congestion_control,
        release_build,
        peers,
    } = &results.machine;
    let build = if *release_build { "release" } else { "debug" };
    let settings: Vec<_> = results
        .settings
        .iter()
        .map(|(key, value)| format!("{key}={value}"))
        .collect();
    let settings = if settings.is_empty() {
        "default settings".into()
    } else {
        settings.join(", ")
    };
    let peers: String = peers.iter().map(|version| format!("; {version}")).collect();
    let mut rows = results.cases.iter().flat_map(|case| &case.figures);
    let leads = match rows.any(|row| !row.leads.is_empty()) {
        true => " In brackets: a 95% interval for mpolsr's figure less that one, seed by seed.",
        false => "",
    };
    printable(&format!(
        "{cores} cores of {processor}, Linux {kernel}, TCP {congestion_control}; mpolsr {} ({build} build, {settings}){peers}. The run took {:.0} s; the load average before it was {load:.1}.{leads}",
        env!("CARGO_PKG_VERSION"),
        results.seconds
    ))
}

fn columns(case: &CaseResult) -> BTreeSet<Contender> {
    case.figures
        .iter()
        .flat_map(|row| row.values.keys().copied())
        .collect()
}

fn value(row: &Row, contender: Contender) -> String {
    let value = figure(row.values.get(&contender).copied(), row.decimals);
    let decimals = row.decimals;
    match row.leads.get(&contender) {
        Some([low, high]) => format!("{value} [{low:+.decimals$}, {high:+.decimals$}]"),
        None => value,
    }
}

fn target(row: &Row) -> String {
    let missed: Vec<_> = row.missed_by.iter().map(Contender::to_string).collect();
    match row.target {
        None => String::new(),
        Some(target) if missed.is_empty() => target.to_string(),
        Some(target) => format!("{target}, missed by {}", missed.join(" and ")),
    }
}

fn failures(case: &CaseResult) -> String {
    case.failures
        .iter()
        .map(|(contender, why)| format!("{contender} did not finish: {}\n", printable(why)))
        .collect()
}

fn tables(results: &Results) -> String {
    let mut text = String::new();
    for case in &results.cases {
        let columns = columns(case);
        let names: Vec<_> = columns
            .iter()
            .map(|contender| format!(">{contender}"))
            .collect();
        let headings: Vec<_> = [case.name]
            .into_iter()
            .chain(names.iter().map(String::as_str))
            .chain(["target"])
            .collect();
        let mut table = Table::new(&headings);
        for row in &case.figures {
            let values = columns
                .iter()
                .map(|&contender| value(row, contender).into());
            let style = if row.missed_by.is_empty() {
                Style::Plain
            } else {
                Style::Bad
            };
            table.row(
                [Cell::from(format!("  {}", row.label))]
                    .into_iter()
                    .chain(values)
                    .chain([Cell::styled(&target(row), style)]),
            );
        }
        text += &format!("{}\n{table}{}\n", case.title, failures(case));
    }
    text + &conditions(results) + "\n"
}

fn markdown(results: &Results) -> String {
    let mut text = conditions(results) + "\n";
    for case in &results.cases {
        let columns = columns(case);
        let cells = |cell: &dyn Fn(Contender) -> String| {
            columns
                .iter()
                .map(|&contender| cell(contender) + " | ")
                .collect::<String>()
        };
        text += &format!("\n### {}\n\n{}.\n\n", case.name, case.title);
        text += &format!(
            "| | {}Target |\n|---| {}--- |\n",
            cells(&|name| name.to_string()),
            cells(&|_| "---:".into())
        );
        for row in &case.figures {
            text += &format!(
                "| {} | {}{} |\n",
                row.label,
                cells(&|contender| value(row, contender)),
                target(row)
            );
        }
        if !case.failures.is_empty() {
            text += &format!("\n{}", failures(case));
        }
    }
    text
}

#[derive(clap::Args)]
pub struct Soak {
    /// How long the faults go on
    #[arg(long, value_name = "TIME", default_value = "600s", value_parser = soak_duration)]
    duration: Duration,
    /// The seed of the faults and the traffic
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Change a setting on every node, such as key-file=FILE
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = assignment)]
    settings: Vec<(String, String)>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    machine: Machine,
}

fn soak_duration(text: &str) -> Result<Duration, String> {
    match mpolsr_text::parse_duration(text).map_err(|error| error.to_string())? {
        time if (10..=7 * 86_400).contains(&time.as_secs()) => Ok(time),
        _ => Err("a soak lasts from 10 seconds to 7 days".into()),
    }
}

impl Soak {
    pub fn execute(self) -> Outcome {
        let plan = soak::Plan {
            duration: self.duration,
            seed: self.seed,
            settings: self.settings,
        };
        let findings = soak::run(&plan, &self.machine.options()?, &|line| {
            self.machine.progress(line)
        })?;
        self.format.print(&findings, summary)?;
        if findings.failures.is_empty() {
            Ok(())
        } else {
            Err(Failure::new(Exit::Failed, findings.failures.join("; ")))
        }
    }
}

fn summary(found: &Findings) -> String {
    let verdict = if found.failures.is_empty() {
        Style::Good.paint("passed")
    } else {
        Style::Bad.paint("failed")
    };
    let lines = [
        format!(
            "faults     {}, and {} malformed frames; no crash",
            found.faults, found.malformed_frames
        ),
        format!(
            "files      {} intact by TCP, {} by UFTP; {} gave up",
            found.tcp_intact, found.uftp_intact, found.unfinished
        ),
        format!(
            "UDP        {} sent, {} lost, {} duplicated",
            found.udp_sent, found.udp_lost, found.udp_duplicated
        ),
        format!("corrupt    {}", found.corrupt),
        format!(
            "memory     at most {}, growth {:.2} MB",
            scaled(found.memory_peak_bytes as f64, "B"),
            found.memory_growth_bytes as f64 / 1e6
        ),
        format!(
            "recovery   {} s until every pair was reachable",
            figure(found.recovery_s, 2)
        ),
        format!("result     {verdict}\n"),
    ];
    lines.join("\n")
}
