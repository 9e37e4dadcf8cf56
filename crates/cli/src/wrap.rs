//! Breaking lines between words, so that a terminal does not do it inside an address.

use std::io;

const INDENT: &str = "    ";

/// `text` fitted to standard output, if that is a terminal.
pub fn to_terminal(text: String) -> String {
    match rustix::termios::tcgetwinsize(io::stdout()) {
        Ok(size) if size.ws_col > 0 => wrapped(&text, size.ws_col.into()),
        _ => text,
    }
}

/// The columns that a word takes: its colours take none.
fn width(word: &str) -> usize {
    let mut parts = word.split('\x1b');
    let first = parts.next().unwrap_or_default();
    let rest = parts.filter_map(|part| Some(part.split_once('m')?.1));
    rest.chain([first]).map(|text| text.chars().count()).sum()
}

/// The last column stays free: erasing to the end of a full line would take its last character.
fn wrapped(text: &str, columns: usize) -> String {
    let mut out = String::new();
    for line in text.lines() {
        let mut column = 0;
        for word in line.split_inclusive(' ') {
            let needed = width(word.trim_end());
            if needed > 0 && column > INDENT.len() && column + needed >= columns {
                out.truncate(out.trim_end_matches(' ').len());
                out += &format!("\n{INDENT}");
                column = INDENT.len();
            }
            out += word;
            column += width(word);
        }
        out.push('\n');
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_line_breaks_between_words_and_colours_take_no_room() {
        let text = "\x1b[32mactive\x1b[0m  2.00  10.0.0.1 > 10.0.0.2 > 10.0.0.3\n\nshort\n";
        assert_eq!(wrapped(text, 45), text);
        assert_eq!(
            wrapped(text, 30),
            "\x1b[32mactive\x1b[0m  2.00  10.0.0.1 >\n    10.0.0.2 > 10.0.0.3\n\nshort\n"
        );
    }
}
