//! Printing that survives a closed pipe, respects `NO_COLOR` and keeps outside text inert.

use std::io::{self, IsTerminal, Write};

pub use mpolsr_text::printable;
use serde::Serialize;

use crate::failure::Outcome;

/// The choice between a table and JSON.
#[derive(clap::Args)]
pub struct Format {
    /// Print JSON in place of a table
    #[arg(long)]
    pub json: bool,
}

impl Format {
    /// Prints `value` as JSON or as `render` lays it out.
    pub fn print<T: Serialize>(&self, value: &T, render: impl FnOnce(&T) -> String) -> Outcome {
        if self.json {
            print_json(value)
        } else {
            print(&render(value))
        }
    }
}

/// Writes `text` as it is. Unlike `print!`, it does not panic on a closed pipe.
pub fn print(text: &str) -> Outcome {
    let mut stdout = io::stdout().lock();
    stdout.write_all(text.as_bytes())?;
    Ok(stdout.flush()?)
}

/// One line on standard error, which may be closed.
pub fn remark(text: &str) {
    let _ = writeln!(io::stderr(), "mpolsr: {text}");
}

/// Writes `value` as indented JSON and a newline.
pub fn print_json(value: &impl Serialize) -> Outcome {
    let json = serde_json::to_string_pretty(value).map_err(io::Error::from)?;
    print(&(json + "\n"))
}

/// Whether `stream` may get colours.
pub fn wants_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// The meaning of a piece of text, shown by its colour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Plain,
    Heading,
    Good,
    Doubtful,
    Bad,
}

impl Style {
    /// `text` for standard output: made printable, and coloured if colours are wanted.
    pub fn paint(self, text: &str) -> String {
        let text = printable(text);
        let code = match self {
            Self::Plain => return text,
            Self::Heading => 1,
            Self::Good => 32,
            Self::Doubtful => 33,
            Self::Bad => 31,
        };
        if wants_colour(&io::stdout()) {
            format!("\x1b[{code}m{text}\x1b[0m")
        } else {
            text
        }
    }
}

/// `value` with a decimal prefix, as in `12.3 Mbit/s`.
pub fn scaled(value: f64, unit: &str) -> String {
    [(1e12, 'T'), (1e9, 'G'), (1e6, 'M'), (1e3, 'k')]
        .into_iter()
        .find(|(step, _)| value >= *step)
        .map_or_else(
            || format!("{value:.0} {unit}"),
            |(step, prefix)| format!("{:.1} {prefix}{unit}", value / step),
        )
}

/// A figure with `places` decimals, or a dash where there is none.
pub fn figure(value: Option<f64>, places: usize) -> String {
    value.map_or_else(|| "-".into(), |value| format!("{value:.places$}"))
}

/// Bits a second, or a dash.
pub fn capacity(rate: Option<f64>) -> String {
    rate.map_or("-".into(), |rate| scaled(rate, "bit/s"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_take_the_largest_prefix_that_fits() {
        assert_eq!(scaled(999.0, "B"), "999 B");
        assert_eq!(scaled(12_340_000.0, "bit/s"), "12.3 Mbit/s");
    }
}
