//! A sweep's results as tables, plots and CSV.

use std::collections::{BTreeMap, BTreeSet};

use super::plot::Plot;
use super::results::{AxisLabels, Record, Results, estimate, exceeds};
use super::statistics::Estimate;
use crate::{METRICS, Metric};

/// One metric along the first axis, with a row for each step of the last.
pub struct Grid {
    /// The metric, and the steps of the axes between the first and the last.
    pub title: String,
    /// A name for its files.
    stem: String,
    metric: Metric,
    x: AxisLabels,
    rows: Vec<(String, Vec<Option<Estimate>>)>,
    /// For each cell, the letters of the rows that it exceeds seed by seed.
    exceeded: Vec<Vec<String>>,
}

/// What a page says of the letters.
const LETTERS_MEAN: &str = " Raised letters name the rows that it exceeds when they are compared seed by \
    seed, with 95% confidence.";

/// The rows that can be named. More are not compared.
fn letters() -> impl Iterator<Item = char> {
    'a'..='z'
}

/// The [`Grid::exceeded`] of `rows`, whose cells are groups of runs.
fn compare(rows: &[&Vec<&[&Record]>], metric: &str) -> Vec<Vec<String>> {
    let exceeded = |(column, group): (usize, &&[&Record])| {
        let is_lower = |row: &[&[&Record]]| {
            row.get(column)
                .is_some_and(|other| exceeds(group, other, metric))
        };
        let lower = letters().zip(rows).filter(|(_, row)| is_lower(row));
        lower.map(|(letter, _)| letter).collect()
    };
    rows.iter()
        .map(|row| row.iter().enumerate().map(exceeded).collect())
        .collect()
}

impl Grid {
    /// The headings, and then each row: means with the half-width of their 95% interval.
    pub fn cells(&self) -> Vec<Vec<String>> {
        let decimals = self.metric.decimals;
        let cell = |estimate: &Option<Estimate>| match *estimate {
            None => "-".into(),
            Some(Estimate {
                mean, ci95: None, ..
            }) => format!("{mean:.decimals$}"),
            Some(Estimate {
                mean,
                ci95: Some(half),
                ..
            }) => format!("{mean:.decimals$} ± {half:.decimals$}"),
        };
        let headings = [&self.x.name]
            .into_iter()
            .chain(&self.x.labels)
            .cloned()
            .collect();
        let rows = self.rows.iter().map(|(name, row)| {
            [name.clone()]
                .into_iter()
                .chain(row.iter().map(cell))
                .collect()
        });
        [headings].into_iter().chain(rows).collect()
    }

    fn to_svg(&self) -> String {
        Plot {
            title: self.title.clone(),
            x_label: &self.x.name,
            y_label: self.metric.label,
            xs: &self.x.labels,
            lines: self
                .rows
                .iter()
                .map(|(name, row)| (name.as_str(), row.clone()))
                .collect(),
        }
        .to_svg()
    }

    /// Whether any cell exceeds another.
    fn ranks(&self) -> bool {
        self.exceeded.iter().flatten().any(|it| !it.is_empty())
    }

    fn to_markdown(&self) -> String {
        let row = |cells: &Vec<String>| format!("| {} |\n", cells.join(" | "));
        let mut cells = self.cells();
        for cell in cells.iter_mut().flatten() {
            *cell = markdown(cell);
        }
        let compared = cells[1..].iter_mut().zip(&self.exceeded).zip(letters());
        for ((row, exceeded), letter) in compared.filter(|_| self.ranks()) {
            row[0] += &format!(" ({letter})");
            for (cell, lower) in row[1..].iter_mut().zip(exceeded) {
                if !lower.is_empty() {
                    *cell += &format!(" <sup>{lower}</sup>");
                }
            }
        }
        let rule = format!("|---|{}\n", "---:|".repeat(self.x.labels.len()));
        let body: String = cells[1..].iter().map(row).collect();
        let title = markdown(&self.title);
        format!(
            "\n## {title}\n\n{}{rule}{body}\n![{title}]({}.svg)\n",
            row(&cells[0]),
            self.stem
        )
    }
}

impl Results {
    /// How many runs stand behind each figure, in words.
    pub fn method(&self) -> String {
        let runs = self.groups().values().next().map_or(0, Vec::len);
        let length = self
            .study
            .duration_s
            .map(|seconds| format!(" of {seconds} s"))
            .unwrap_or_default();
        match runs {
            1 => format!("Each figure is one run{length}."),
            _ => format!(
                "Each figure is the mean of {runs} runs{length}, ± its 95% confidence interval."
            ),
        }
    }

    /// A grid for each chosen metric and each combination of the middle axes.
    pub fn grids(&self) -> Vec<Grid> {
        let groups = self.groups();
        let axes: Vec<&AxisLabels> = self.study.shown_axes().collect();
        let lone = AxisLabels {
            name: "scenario".into(),
            pool: false,
            labels: vec![self.study.name.clone()],
        };
        let x = axes.first().copied().unwrap_or(&lone);
        let middle = axes.len().min(1)..axes.len().saturating_sub(1).max(axes.len().min(1));
        let mut grids = Vec::new();
        for metric in self
            .study
            .metrics
            .iter()
            .filter_map(|name| Metric::named(name))
        {
            // By the middle steps, then by the last; groups come in the order of the first.
            let mut facets: BTreeMap<&[usize], BTreeMap<Option<usize>, Vec<_>>> = BTreeMap::new();
            for (steps, records) in &groups {
                let rows = facets.entry(&steps[middle.clone()]).or_default();
                rows.entry(steps.get(middle.end).copied())
                    .or_default()
                    .push(&records[..]);
            }
            for (steps, rows) in facets {
                let mut grid = Grid {
                    title: metric.label.into(),
                    stem: format!("{}-{}", self.stem(), metric.name.replace('_', "-")),
                    metric,
                    x: x.clone(),
                    rows: Vec::new(),
                    exceeded: compare(&rows.values().collect::<Vec<_>>(), metric.name),
                };
                for (axis, &step) in axes[middle.clone()].iter().zip(steps) {
                    grid.title += &format!("; {}: {}", axis.name, axis.labels[step]);
                    grid.stem += &format!("-{}", step + 1);
                }
                let name = |step: Option<usize>| {
                    step.map_or("mean", |step| &axes[middle.end].labels[step])
                        .to_string()
                };
                grid.rows = rows
                    .into_iter()
                    .map(|(step, row)| {
                        let estimates = row.iter().map(|group| estimate(group, metric.name));
                        (name(step), estimates.collect())
                    })
                    .collect();
                grids.push(grid);
            }
        }
        grids
    }

    /// The study's name, made safe as that of a file.
    fn stem(&self) -> String {
        self.study
            .name
            .chars()
            .map(|c| if c.is_alphanumeric() { c } else { '-' })
            .collect()
    }

    /// The name and contents of each file of a results folder: plots, tables and every run.
    pub fn files(&self) -> Vec<(String, String)> {
        let grids = self.grids();
        let (name, description) = (
            markdown(&self.study.name),
            markdown(&self.study.description),
        );
        let tables: String = grids.iter().map(Grid::to_markdown).collect();
        let mut method = self.method();
        if grids.iter().any(Grid::ranks) {
            method += LETTERS_MEAN;
        }
        let mut files = vec![
            (
                format!("{}.md", self.stem()),
                format!("# {name}\n\n{description}\n\n{method}\n{tables}"),
            ),
            (format!("{}.csv", self.stem()), self.to_csv()),
        ];
        files.extend(
            grids
                .iter()
                .map(|grid| (format!("{}.svg", grid.stem), grid.to_svg())),
        );
        files
    }

    /// One row for each run: its steps, its seed, every metric and every reason for drops.
    pub fn to_csv(&self) -> String {
        let reasons: BTreeSet<&str> = self
            .records
            .values()
            .flat_map(|record| record.values.keys())
            .map(String::as_str)
            .filter(|name| name.starts_with(super::results::DROP_PREFIX))
            .collect();
        let columns: Vec<&str> = METRICS
            .iter()
            .map(|metric| metric.name)
            .chain(reasons)
            .collect();
        let axes = &self.study.axes;
        let headings = axes
            .iter()
            .map(|axis| axis.name.as_str())
            .chain(["seed"])
            .chain(columns.iter().copied());
        let mut csv = headings.map(csv_text).collect::<Vec<_>>().join(",") + "\n";
        for (run, record) in &self.records {
            let labels = axes
                .iter()
                .zip(self.study.steps(run / self.study.seeds))
                .map(|(axis, step)| csv_text(&axis.labels[step]));
            let values = columns.iter().map(|name| {
                estimate(&[record], name)
                    .map(|one| one.mean.to_string())
                    .unwrap_or_default()
            });
            csv += &(labels
                .chain([record.seed.to_string()])
                .chain(values)
                .collect::<Vec<_>>()
                .join(",")
                + "\n");
        }
        csv
    }
}

/// Quoted if need be, and never something that a spreadsheet would evaluate.
fn csv_text(text: &str) -> String {
    let mut text = mpolsr_text::printable(text);
    if text.starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err() {
        text.insert(0, '\'');
    }
    if text.contains([',', '"', ';']) {
        format!("\"{}\"", text.replace('"', "\"\""))
    } else {
        text
    }
}

fn markdown(text: &str) -> String {
    let mut escaped = String::new();
    for character in mpolsr_text::printable(text).chars() {
        escaped.extend("\\`*[]<>|&".contains(character).then_some('\\'));
        escaped.push(character);
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_stay_text() {
        assert_eq!(csv_text("=1+1"), "'=1+1");
        assert_eq!(csv_text("-2.5"), "-2.5");
        assert_eq!(csv_text("a \"b\", c"), "\"a \"\"b\"\", c\"");
        assert_eq!(markdown("a|<b>"), "a\\|\\<b\\>");
    }
}
