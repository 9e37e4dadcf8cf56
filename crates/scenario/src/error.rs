//! What can be wrong with a scenario, and where.

use std::ops::Range;

use toml::Spanned;

/// A scenario that cannot be used. The text names the file, the line and the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub String);

/// A fault at some bytes of the text; [`crate::Source`] turns them into a line.
#[derive(Debug)]
pub(crate) struct Fault {
    pub span: Option<Range<usize>>,
    pub cause: String,
}

impl Fault {
    pub fn at<T>(place: &Spanned<T>, cause: impl Into<String>) -> Self {
        Self {
            span: Some(place.span()),
            cause: cause.into(),
        }
    }

    pub fn general(cause: impl Into<String>) -> Self {
        Self {
            span: None,
            cause: cause.into(),
        }
    }
}

/// "; did you mean `x`?" if one of `known` is close to `word`, else nothing.
pub(crate) fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    mpolsr_text::nearest(word, known)
        .map(|nearest| format!("; did you mean `{nearest}`?"))
        .unwrap_or_default()
}
