//! TOML into a serde type, with errors that fit on one line.

use serde::de::DeserializeOwned;

use crate::{LineError, printable, quoted, unknown};

/// Parses TOML. For a type with `deny_unknown_fields`, an unknown key's error names the
/// nearest known one.
pub fn from_toml<T: DeserializeOwned>(text: &str) -> Result<T, LineError> {
    let document = toml::de::Deserializer::parse(text).map_err(|e| syntax_error(text, &e))?;
    T::deserialize(document).map_err(|error| {
        let message = reword_unknown(error.message()).unwrap_or_else(|| printable(error.message()));
        LineError::at(text, offset(&error), message)
    })
}

fn offset(error: &toml::de::Error) -> usize {
    error.span().map_or(0, |span| span.start)
}

/// Shows the line too: an unquoted `500ms` is otherwise reported as a malformed number.
fn syntax_error(text: &str, error: &toml::de::Error) -> LineError {
    let mut found = LineError::at(text, offset(error), printable(error.message()));
    let line = text
        .lines()
        .nth(found.line - 1)
        .unwrap_or_default()
        .trim_ascii();
    if !line.is_empty() {
        found.message += &format!(", in {}", quoted(line));
    }
    let is_typeset = |c: char| c.is_whitespace() && !c.is_ascii() || "\u{200b}“”‘’".contains(c);
    if line.contains(is_typeset) {
        found.message += "; retype its no-break spaces or curly quotes as plain ones";
    } else if let Some(value) = unquoted_text(line) {
        found.message += &format!(
            "; write text in quotes: {}",
            quoted(&format!("\"{value}\""))
        );
    }
    found
}

/// The value of a `key = value` line, if it is a bare word that TOML cannot read.
fn unquoted_text(line: &str) -> Option<&str> {
    let value = line.split('#').next()?.split_once('=')?.1.trim();
    let bare = !value.is_empty() && !value.contains(['"', '\'', '[', '{']);
    (bare && value.parse::<toml::Value>().is_err()).then_some(value)
}

/// serde says: unknown field `x`, expected one of `a`, `b`.
fn reword_unknown(message: &str) -> Option<String> {
    let (kind, rest) = match message.strip_prefix("unknown field `") {
        Some(rest) => ("key", rest),
        None => ("value", message.strip_prefix("unknown variant `")?),
    };
    let (word, known) = rest.rsplit_once("`, expected ")?;
    Some(unknown(kind, word, known.split('`').skip(1).step_by(2)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Rate, Span};

    #[derive(Debug, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Link {
        delay: Span,
        rate: Option<Rate>,
    }

    fn fault(text: &str) -> String {
        from_toml::<Link>(text).unwrap_err().to_string()
    }

    #[test]
    fn reads_quantities_as_text_or_numbers() {
        let link: Link = from_toml("delay = 0.5\nrate = '20mbit'").unwrap();
        assert_eq!(link.delay.0.as_millis(), 500);
        assert_eq!(link.rate, Some(Rate(20_000_000)));
    }

    #[test]
    fn an_unknown_key_gets_its_line_and_the_nearest_key() {
        assert_eq!(
            fault("delay = 1\n\nrat = '1mbit'"),
            "line 3: unknown key `rat`; did you mean `rate`?"
        );
    }

    #[test]
    fn a_bad_quantity_gets_its_line() {
        assert!(fault("delay = 1\nrate = 'fast'").starts_with("line 2: `fast` is not a rate"));
    }

    #[test]
    fn what_a_word_processor_put_in_is_pointed_out() {
        for text in [
            "delay =\u{a0}1",
            "\u{a0}delay = 1",
            "delay = 1\u{202f}",
            "delay = “1s”",
        ] {
            assert!(fault(text).ends_with("as plain ones"));
        }
    }

    #[test]
    fn missing_quotes_are_pointed_out() {
        let message = fault("delay = 500ms # short");
        assert!(message.ends_with("in quotes: `\"500ms\"`"), "{message}");
    }
}
