//! Columns of text, aligned for the eye and split by spaces for `awk`.

use std::fmt;

use crate::output::{Style, printable};

/// A table under construction; `to_string` lays it out.
pub struct Table {
    right_aligned: Vec<bool>,
    rows: Vec<Vec<Cell>>,
}

/// One entry of a [`Table`].
pub struct Cell {
    text: String,
    style: Style,
}

impl Cell {
    /// An entry in a colour.
    pub fn styled(text: &str, style: Style) -> Self {
        let text = printable(text);
        Self { text, style }
    }

    fn width(&self) -> usize {
        self.text.chars().count()
    }
}

impl<T: fmt::Display> From<T> for Cell {
    fn from(value: T) -> Self {
        Self::styled(&value.to_string(), Style::Plain)
    }
}

impl Table {
    /// A heading that starts with `>` aligns its column to the right.
    pub fn new(headings: &[&str]) -> Self {
        let cell = |heading: &&str| Cell::styled(heading.trim_start_matches('>'), Style::Heading);
        Self {
            right_aligned: headings.iter().map(|text| text.starts_with('>')).collect(),
            rows: vec![headings.iter().map(cell).collect()],
        }
    }

    /// Adds a row with one cell for each heading.
    pub fn row(&mut self, cells: impl IntoIterator<Item = Cell>) {
        self.rows.push(cells.into_iter().collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut widths = vec![0; self.right_aligned.len()];
        for row in &self.rows {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.width().max(*width);
            }
        }
        for row in &self.rows {
            let mut line = String::new();
            for ((cell, width), right) in row.iter().zip(&widths).zip(&self.right_aligned) {
                let padding = " ".repeat(width - cell.width());
                let text = cell.style.paint(&cell.text);
                let (first, second) = if *right {
                    (&padding, &text)
                } else {
                    (&text, &padding)
                };
                line.extend([first, second, "  "]);
            }
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_without_trailing_spaces() {
        let mut table = Table::new(&["NODE", ">HOPS", "VIA"]);
        table.row(["10.0.0.12".into(), 3.into(), "é".into()]);
        table.row(["a".into(), 12345.into(), "".into()]);
        let text = table.to_string();
        let rows: Vec<_> = text.lines().skip(1).collect();
        assert_eq!(rows, ["10.0.0.12      3  é", "a          12345"]);
    }
}
