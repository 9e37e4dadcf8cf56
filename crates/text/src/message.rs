//! The parts of a helpful error message: the line, the offending text and the nearest name.

/// Longer text is cut short in a message, and is not compared with known names.
const LONGEST_QUOTE: usize = 60;
/// More choices than this are not listed in a message.
const MOST_CHOICES: usize = 12;
const KEY_DIGITS: usize = 64;

/// What is wrong with a text, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct LineError {
    /// Counted from 1.
    pub line: usize,
    /// The cause and, where one is known, the remedy.
    pub message: String,
}

impl LineError {
    /// An error on the line of `text` that holds the byte at `offset`.
    pub fn at(text: &str, offset: usize, message: impl ToString) -> Self {
        Self {
            line: line_at(text, offset),
            message: message.to_string(),
        }
    }
}

/// The line, counted from 1, that holds the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&b| b == b'\n').count()
}

/// `text` with control and invisible characters written as escapes.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '"' | '\'' | '\\' => shown.push(character),
            _ => shown.extend(character.escape_debug()),
        }
    }
    shown
}

/// `text` in backticks, made [`printable`] and cut short if it is long.
pub fn quoted(text: &str) -> String {
    let text = &without_keys(text);
    match text.char_indices().nth(LONGEST_QUOTE) {
        Some((end, _)) => format!("`{}...`", printable(&text[..end])),
        None => format!("`{}`", printable(text)),
    }
}

/// The candidate that `word` is most likely a misspelling of, if any is close.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if word.len() > LONGEST_QUOTE {
        return None;
    }
    let word = letters_and_digits(word);
    candidates
        .into_iter()
        .map(|name| (likeness(&word, &letters_and_digits(name)), name))
        .filter(|(likeness, _)| *likeness >= 0.6)
        .reduce(|best, next| if next.0 > best.0 { next } else { best })
        .map(|(_, name)| name)
}

/// Says that `word` is no known `kind` of thing, and names the nearest one or else all of them.
pub fn unknown<'a>(kind: &str, word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let fault = format!("unknown {kind} {}", quoted(word));
    match nearest(word, known.iter().copied()) {
        Some(name) => format!("{fault}; did you mean `{name}`?"),
        None if (1..=MOST_CHOICES).contains(&known.len()) => {
            format!("{fault}; expected one of: {}", known.join(", "))
        }
        None => fault,
    }
}

/// Hides what may be a mesh key: a key or its file is easily given in the wrong place.
pub(crate) fn without_keys(text: &str) -> String {
    let mut runs = text.split(|c: char| !c.is_ascii_hexdigit());
    match runs.any(|run| run.len() == KEY_DIGITS) {
        true => "(hidden: it looks like a key)".into(),
        false => text.into(),
    }
}

fn letters_and_digits(word: &str) -> String {
    word.to_lowercase()
        .replace(|c: char| !c.is_alphanumeric(), "")
}

/// From 0 to 1. A name that is only begun, or only ended, counts as close.
fn likeness(word: &str, name: &str) -> f64 {
    let by_edits = strsim::normalized_damerau_levenshtein(word, name);
    if word.len() >= 3 && (name.starts_with(word) || name.ends_with(word)) {
        0.6 + 0.4 * by_edits
    } else {
        by_edits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAMES: [&str; 3] = ["hello-interval", "paths", "key-file"];

    #[test]
    fn finds_the_name_that_was_meant() {
        assert_eq!(nearest("HelloInterval", NAMES), Some("hello-interval"));
        assert_eq!(nearest("pahts", NAMES), Some("paths"));
        assert_eq!(nearest("key", NAMES), Some("key-file"));
        assert_eq!(nearest("colour", NAMES), None);
    }

    #[test]
    fn lists_the_choices_when_none_is_near() {
        assert_eq!(
            unknown("key", "colour", NAMES),
            "unknown key `colour`; expected one of: hello-interval, paths, key-file"
        );
    }

    #[test]
    fn a_key_is_never_quoted() {
        assert!(!quoted(&format!("key = {}", "5a".repeat(32))).contains("5a"));
    }

    #[test]
    fn quotations_cannot_drive_or_flood_a_terminal() {
        assert_eq!(quoted("a\x1b[2J\n\u{202e}é"), r"`a\u{1b}[2J\n\u{202e}é`");
        assert_eq!(quoted(&"é".repeat(9999)).chars().count(), LONGEST_QUOTE + 5);
    }
}
