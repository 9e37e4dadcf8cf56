//! What a benchmark case is: who runs it, what it yields and what we aim for.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use serde::Serialize;

use super::trial::Trial;
use crate::error::Result;
use crate::lab::Options;
use crate::process::find_tool;
use crate::router::olsrd_path;

/// What carries the traffic in a trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Contender {
    /// mpolsr with its default settings.
    Mpolsr,
    /// mpolsr with a key.
    Keyed,
    /// olsrd with its default settings.
    Olsrd,
    /// babeld with its default settings.
    Babeld,
    /// babeld with a hello every 0.1 s.
    BabeldFast,
    /// tinc without encryption or authentication.
    Tinc,
    /// Static routes and the kernel's forwarding.
    Kernel,
}

impl Contender {
    /// All of them, in the order of the columns.
    pub const ALL: [Self; 7] = [
        Self::Mpolsr,
        Self::Keyed,
        Self::Olsrd,
        Self::Babeld,
        Self::BabeldFast,
        Self::Tinc,
        Self::Kernel,
    ];

    /// Whether it is this router, to which the targets apply.
    pub fn is_ours(self) -> bool {
        matches!(self, Self::Mpolsr | Self::Keyed)
    }

    /// The other program that it needs, if any.
    pub(super) fn program(self, options: &Options) -> Result<Option<PathBuf>> {
        match self {
            Self::Mpolsr | Self::Keyed | Self::Kernel => Ok(None),
            Self::Olsrd => olsrd_path(options).map(Some),
            Self::Babeld | Self::BabeldFast => find_tool("babeld").map(Some),
            Self::Tinc => find_tool("tincd").map(Some),
        }
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl FromStr for Contender {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = Self::ALL
            .into_iter()
            .find(|contender| contender.to_string() == name);
        found.ok_or_else(|| {
            format!(
                "choose among {}",
                Self::ALL.map(|contender| contender.to_string()).join(", ")
            )
        })
    }
}

/// One experiment.
pub struct Case {
    /// `group/case`.
    pub name: &'static str,
    /// The set-up, in one line.
    pub title: &'static str,
    /// Who takes part.
    pub contenders: &'static [Contender],
    /// Whether it is bound by the processor, and so must have the machine to itself.
    pub(super) alone: bool,
    /// The measured figures first, in the order in which `run` gives them.
    pub(super) figures: &'static [Figure],
    /// Gives NaN for a figure that means nothing for the contender.
    pub(super) run: fn(&Trial) -> Result<Vec<f64>>,
}

impl Case {
    /// The part of its name before the slash.
    pub fn group(&self) -> &'static str {
        self.name.split('/').next().unwrap_or(self.name)
    }

    /// Whether it runs on ns-3, and so once for each seed.
    pub(super) fn is_wifi(&self) -> bool {
        self.group() == "wifi"
    }

    pub(super) fn summary(&self, values: &[f64]) -> String {
        let measured = self
            .figures
            .iter()
            .zip(values)
            .filter(|(_, value)| value.is_finite());
        let parts =
            measured.map(|(figure, value)| format!("{} {value:.*}", figure.label, figure.decimals));
        parts.collect::<Vec<_>>().join("; ")
    }
}

/// What mpolsr aims for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    /// This or more.
    AtLeast(f64),
    /// This or less.
    AtMost(f64),
}

impl Target {
    pub(super) fn is_met(self, value: f64) -> bool {
        match self {
            Self::AtLeast(bound) => value >= bound,
            Self::AtMost(bound) => value <= bound,
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::AtMost(0.0) => f.write_str("0"),
            Self::AtMost(bound) => write!(f, "≤ {bound}"),
            Self::AtLeast(bound) => write!(f, "≥ {bound}"),
        }
    }
}

/// Another figure of the same case, set against a contender's value of it.
#[derive(Clone, Copy)]
pub(super) struct Comparison {
    pub figure: usize,
    /// Of several, the one with the highest value counts.
    pub baselines: [Contender; 2],
    pub combine: fn(own: f64, baseline: f64) -> f64,
}

/// One row of a case's results.
pub(super) struct Figure {
    /// With its unit in brackets.
    pub label: &'static str,
    pub decimals: usize,
    pub target: Option<Target>,
    /// Whom the target binds.
    pub binds: &'static [Contender],
    pub comparison: Option<Comparison>,
}

pub(super) const fn figure(label: &'static str, decimals: usize) -> Figure {
    Figure {
        label,
        decimals,
        target: None,
        binds: &[Contender::Mpolsr, Contender::Keyed],
        comparison: None,
    }
}

impl Figure {
    pub const fn at_least(self, bound: f64) -> Self {
        Self {
            target: Some(Target::AtLeast(bound)),
            ..self
        }
    }

    pub const fn at_most(self, bound: f64) -> Self {
        Self {
            target: Some(Target::AtMost(bound)),
            ..self
        }
    }

    pub const fn binding(self, binds: &'static [Contender]) -> Self {
        Self { binds, ..self }
    }

    /// Makes it figure number `figure`, divided by the baseline's.
    pub const fn ratio(self, figure: usize, baseline: Contender) -> Self {
        self.ratio_to_best(figure, [baseline; 2])
    }

    /// The same for the better of two baselines, or the one that ran.
    pub const fn ratio_to_best(self, figure: usize, baselines: [Contender; 2]) -> Self {
        Self {
            comparison: Some(Comparison {
                figure,
                baselines,
                combine: |own, baseline| own / baseline,
            }),
            ..self
        }
    }

    /// Makes it figure number `figure`, less the baseline's.
    pub const fn excess(self, figure: usize, baseline: Contender) -> Self {
        Self {
            comparison: Some(Comparison {
                figure,
                baselines: [baseline; 2],
                combine: |own, baseline| own - baseline,
            }),
            ..self
        }
    }
}
