//! From tokens to statements.

use std::iter::Peekable;
use std::net::IpAddr;
use std::vec;

use ipnet::{IpNet, ip_mask_to_prefix};
use mpolsr_text::{LineError, quoted, unknown};

use crate::grammar::{Scope, Shape};
use crate::lexer::{Token, tokens};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Argument<'a> {
    Number(f64),
    Flag(bool),
    Text(&'a str),
    Address(IpAddr),
    Network(IpNet),
    /// `auto`, `none` or `default`, or the brace that opens a block.
    Unspecified,
}

pub(crate) struct Statement<'a> {
    pub line: usize,
    /// Empty for an entry of `Hna4` or `Hna6`.
    pub keyword: &'static str,
    pub arguments: Vec<Argument<'a>>,
    pub body: Vec<Statement<'a>>,
}

pub(crate) fn parse(text: &str) -> Result<Vec<Statement<'_>>, LineError> {
    let file = statements(Scope::File, tokens(text)?)?;
    if file.is_empty() {
        let message = "the file sets nothing; is it the right one?".into();
        return Err(LineError { line: 1, message });
    }
    Ok(file)
}

/// What `tokens`, each with its line, say in `scope`.
pub(crate) fn statements(
    scope: Scope,
    tokens: Vec<(usize, Token<'_>)>,
) -> Result<Vec<Statement<'_>>, LineError> {
    let mut parser = Parser {
        tokens: tokens.into_iter().peekable(),
        line: 1,
    };
    let mut statements = Vec::new();
    while parser.tokens.peek().is_some() {
        statements.push(parser.statement(scope)?);
    }
    Ok(statements)
}

struct Parser<'a> {
    tokens: Peekable<vec::IntoIter<(usize, Token<'a>)>>,
    /// The line of the last token taken.
    line: usize,
}

impl<'a> Parser<'a> {
    fn statement(&mut self, scope: Scope) -> Result<Statement<'a>, LineError> {
        let line = self.tokens.peek().map_or(self.line, |&(line, _)| line);
        let (keyword, shapes) = match scope {
            Scope::Hna => ("", &[][..]),
            _ => self.keyword(scope)?,
        };
        let mut statement = Statement {
            line,
            keyword,
            arguments: Vec::new(),
            body: Vec::new(),
        };
        if scope == Scope::Hna {
            statement
                .arguments
                .push(Argument::Network(self.announcement()?));
        }
        for &shape in shapes {
            let argument = self.take(|token| argument(shape, token));
            let argument = argument.ok_or_else(|| self.expected(keyword, shape))?;
            statement.arguments.push(argument);
            match shape {
                Shape::Block(inner) => statement.body = self.block(&statement, inner)?,
                Shape::Texts => {
                    let more =
                        std::iter::from_fn(|| self.take(|token| self::argument(shape, token)));
                    statement.arguments.extend(more);
                }
                Shape::Network => drop(self.mask()),
                _ => {}
            }
        }
        Ok(statement)
    }

    fn keyword(&mut self, scope: Scope) -> Result<(&'static str, &'static [Shape]), LineError> {
        let token = self.take(Some).unwrap_or(Token::Word(""));
        let known = |scope: Scope| {
            scope
                .keywords()
                .find(|(name, _)| token == Token::Word(name))
        };
        known(scope).ok_or_else(|| {
            let shown = token.shown();
            self.fault(match token {
                Token::Word(word) if word.starts_with('[') => format!(
                    "{shown} is a section of an olsrd2 (OLSRv2) file; only olsrd's can be imported"
                ),
                _ if known(Scope::File).is_some() => format!("a `}}` is missing before {shown}"),
                _ if known(Scope::Interface).is_some() => {
                    format!("{shown} belongs in an Interface or InterfaceDefaults block")
                }
                Token::Word(word) if word.starts_with(char::is_alphabetic) => {
                    unknown("keyword", word, scope.keywords().map(|(name, _)| name))
                }
                _ => format!("expected a keyword, not {shown}"),
            })
        })
    }

    /// The statements after a `{`. No block holds another, so this recurses once at most.
    fn block(&mut self, head: &Statement, scope: Scope) -> Result<Vec<Statement<'a>>, LineError> {
        let mut body = Vec::new();
        while !self.skip("}") {
            if self.tokens.peek().is_none() {
                let message = format!("the block of {} lacks its `}}`", head.keyword);
                return Err(LineError {
                    line: head.line,
                    message,
                });
            }
            body.push(self.statement(scope)?);
        }
        Ok(body)
    }

    fn announcement(&mut self) -> Result<IpNet, LineError> {
        let Some(Argument::Address(address)) = self.take(|token| argument(Shape::Address, token))
        else {
            self.line = self.tokens.peek().map_or(self.line, |&(line, _)| line);
            return Err(self.expected("an announcement", Shape::Network));
        };
        let mask = self
            .mask()
            .ok_or_else(|| self.expected("an announcement", Shape::Network))?;
        let length = match mask.parse::<IpAddr>() {
            Ok(netmask) if netmask.is_ipv4() == address.is_ipv4() => {
                ip_mask_to_prefix(netmask).ok()
            }
            _ => mask.parse().ok(),
        };
        match length.and_then(|length| IpNet::new(address, length).ok()) {
            Some(network) if network == network.trunc() => Ok(network),
            Some(network) => Err(self.fault(format!(
                "{network} has host bits set; write {}",
                network.trunc()
            ))),
            None => Err(self.fault(format!(
                "{} is no netmask or length for {address}",
                quoted(mask)
            ))),
        }
    }

    /// The netmask or length after an address, with or without a slash.
    fn mask(&mut self) -> Option<&'a str> {
        self.skip("/");
        self.take(|token| match token {
            Token::Word(word) if word.starts_with(|c: char| c.is_ascii_digit()) => Some(word),
            _ => None,
        })
    }

    /// Takes the next token if `read` accepts it.
    fn take<T>(&mut self, read: impl FnOnce(Token<'a>) -> Option<T>) -> Option<T> {
        let &(line, token) = self.tokens.peek()?;
        let value = read(token)?;
        self.tokens.next();
        self.line = line;
        Some(value)
    }

    fn skip(&mut self, word: &str) -> bool {
        self.take(|token| (token == Token::Word(word)).then_some(()))
            .is_some()
    }

    fn expected(&mut self, what: &str, shape: Shape) -> LineError {
        let found = self.tokens.peek().map(|&(_, token)| token.shown());
        let found = found.unwrap_or_else(|| "the end of the file".into());
        self.fault(format!("{what} needs {}, not {found}", shape.described()))
    }

    fn fault(&self, message: String) -> LineError {
        LineError {
            line: self.line,
            message,
        }
    }
}

fn argument(shape: Shape, token: Token<'_>) -> Option<Argument<'_>> {
    let word = match token {
        Token::Word(word) => word,
        Token::Text(text) => {
            return matches!(shape, Shape::Text | Shape::Texts).then_some(Argument::Text(text));
        }
    };
    match (shape, word) {
        (Shape::Block(_), "{") | (Shape::Table, "auto" | "none") | (Shape::Neighbor, "default") => {
            Some(Argument::Unspecified)
        }
        (Shape::Boolean, "yes" | "no") => Some(Argument::Flag(word == "yes")),
        (Shape::Integer | Shape::Table, _) => integer(word).map(|n| Argument::Number(n.into())),
        (Shape::Float, _) if word.bytes().all(|b| b == b'.' || b.is_ascii_digit()) => {
            word.parse().ok().map(Argument::Number)
        }
        (Shape::Address | Shape::Neighbor | Shape::Network, _) => {
            word.parse().ok().map(Argument::Address)
        }
        _ => None,
    }
}

/// As C reads it: hexadecimal after `0x`, octal after `0`.
fn integer(word: &str) -> Option<u32> {
    match word.strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16).ok(),
        None => u32::from_str_radix(word, if word.starts_with('0') { 8 } else { 10 }).ok(),
    }
}
