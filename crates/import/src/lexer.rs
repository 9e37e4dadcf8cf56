//! The tokens of an olsrd.conf.

use mpolsr_text::{LineError, quoted};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Token<'a> {
    /// A keyword, number or address, or one of `{`, `}` and `/`.
    Word(&'a str),
    /// What stands between double quotes. There are no escapes.
    Text(&'a str),
}

impl Token<'_> {
    pub fn shown(self) -> String {
        match self {
            Self::Word(word) => quoted(word),
            Self::Text(text) => quoted(&format!("\"{text}\"")),
        }
    }
}

/// Each token with its line.
pub(crate) fn tokens(text: &str) -> Result<Vec<(usize, Token<'_>)>, LineError> {
    let mut tokens = Vec::new();
    for (line, content) in (1..).zip(text.lines()) {
        let mut rest = content.trim_start();
        while !(rest.is_empty() || rest.starts_with('#')) {
            let (token, after) = split_token(rest).ok_or_else(|| LineError {
                line,
                message: format!("{} lacks its closing quote", quoted(rest)),
            })?;
            tokens.push((line, token));
            rest = after.trim_start();
        }
    }
    Ok(tokens)
}

fn split_token(text: &str) -> Option<(Token<'_>, &str)> {
    if let Some(inside) = text.strip_prefix('"') {
        return inside
            .split_once('"')
            .map(|(text, rest)| (Token::Text(text), rest));
    }
    let end = text.find(|c: char| c.is_whitespace() || "{}/\"#".contains(c));
    let (word, rest) = text.split_at(end.map_or(text.len(), |end| end.max(1)));
    Some((Token::Word(word), rest))
}
