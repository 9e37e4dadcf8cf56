//! The little of HTTP/1.1 that a read-only server needs: one GET or HEAD to a connection.

use std::hash::{DefaultHasher, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use serde::Serialize;

const MAX_HEADERS: usize = 100;

/// The page may load its own files and nothing else, and no other page may embed it.
const FIXED_HEADERS: &str = "Cache-Control: no-cache\r\n\
    Connection: close\r\n\
    Allow: GET, HEAD\r\n\
    Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'\r\n\
    Cross-Origin-Resource-Policy: same-origin\r\n\
    Referrer-Policy: no-referrer\r\n\
    X-Content-Type-Options: nosniff\r\n";

/// What a client asked for.
#[derive(Default)]
pub struct Head {
    /// Absent in jsoninfo's bare form, which is answered without headers.
    method: Option<String>,
    target: String,
    host: Option<String>,
    known_tag: Option<String>,
}

impl Head {
    /// Gives `None` until the head is complete.
    pub fn parse(input: &[u8]) -> Result<Option<Self>, Response> {
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        let parsed = request.parse(input).map_err(|error| {
            Response::error(Code::BadRequest, format!("not an HTTP request: {error}"))
        })?;
        let header = |name: &str| {
            let found = request
                .headers
                .iter()
                .find(|h| h.name.eq_ignore_ascii_case(name))?;
            Some(String::from_utf8_lossy(found.value).into_owned())
        };
        Ok(parsed.is_complete().then(|| Self {
            method: request.method.map(str::to_owned),
            target: request.path.unwrap_or_default().to_owned(),
            host: header("host"),
            known_tag: header("if-none-match"),
        }))
    }

    /// A request that is only a path, as `echo /links | nc` sends.
    pub fn bare(input: &[u8]) -> Self {
        let text = String::from_utf8_lossy(input);
        let target = text.split_whitespace().next().unwrap_or("/").to_owned();
        Self {
            target,
            ..Self::default()
        }
    }

    /// Refuses writes, and names that another site could have pointed here (DNS rebinding).
    pub fn admit(&self, hosts: &[String]) -> Result<(), Response> {
        if self.host.as_ref().is_some_and(|host| !is_ours(host, hosts)) {
            return Err(Response::error(
                Code::Forbidden,
                "unknown Host: use the IP address, or add the name to the http-hosts setting",
            ));
        }
        match self.method.as_deref() {
            None | Some("GET" | "HEAD") => Ok(()),
            Some(_) => Err(Response::error(
                Code::MethodNotAllowed,
                "this server is read-only: use GET",
            )),
        }
    }

    pub fn path(&self) -> &str {
        self.target.split('?').next().unwrap_or_default()
    }

    /// The decoded values of one query parameter.
    pub fn parameters(&self, name: &str) -> impl Iterator<Item = String> {
        let query = self.target.split_once('?').map_or("", |(_, query)| query);
        let pairs = query.split('&').filter_map(|pair| pair.split_once('='));
        pairs
            .filter(move |(key, _)| *key == name)
            .map(|(_, value)| percent_decode(value))
    }

    /// The addresses of the `to` parameters.
    pub fn destinations(&self) -> Result<Vec<IpAddr>, Response> {
        let parsed: Result<_, _> = self.parameters("to").map(|text| text.parse()).collect();
        parsed.map_err(|_| {
            Response::error(
                Code::BadRequest,
                "`to` must be an IP address, as in ?to=10.0.0.6",
            )
        })
    }
}

fn is_ours(host: &str, hosts: &[String]) -> bool {
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => name,
        _ => host,
    };
    if let Some(inner) = name
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
    {
        let without_zone = inner.split('%').next().unwrap_or_default();
        return without_zone.parse::<Ipv6Addr>().is_ok();
    }
    let same = |known: &str| {
        known
            .trim_end_matches('.')
            .eq_ignore_ascii_case(name.trim_end_matches('.'))
    };
    name.parse::<Ipv4Addr>().is_ok() || same("localhost") || hosts.iter().any(|known| same(known))
}

fn percent_decode(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        match piece
            .get(..2)
            .and_then(|hex| u8::from_str_radix(hex, 16).ok())
        {
            Some(byte) => bytes.extend([byte].iter().chain(&piece.as_bytes()[2..])),
            None => bytes.extend(b"%".iter().chain(piece.as_bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Code {
    Ok,
    NotModified,
    BadRequest,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    HeadTooLarge,
    Unavailable,
}

impl Code {
    fn line(self) -> &'static str {
        match self {
            Self::Ok => "200 OK",
            Self::NotModified => "304 Not Modified",
            Self::BadRequest => "400 Bad Request",
            Self::Forbidden => "403 Forbidden",
            Self::NotFound => "404 Not Found",
            Self::MethodNotAllowed => "405 Method Not Allowed",
            Self::HeadTooLarge => "431 Request Header Fields Too Large",
            Self::Unavailable => "503 Service Unavailable",
        }
    }
}

#[derive(Debug)]
pub struct Response {
    code: Code,
    media_type: &'static str,
    body: Vec<u8>,
}

impl Response {
    pub fn ok(media_type: &'static str, body: impl Into<Vec<u8>>) -> Self {
        Self {
            code: Code::Ok,
            media_type,
            body: body.into(),
        }
    }

    pub fn json(value: &impl Serialize) -> Self {
        let mut body = serde_json::to_vec(value).expect("every map here has string keys");
        body.push(b'\n');
        Self::ok("application/json", body)
    }

    pub fn error(code: Code, message: impl Into<String>) -> Self {
        Self {
            code,
            ..Self::ok("text/plain; charset=utf-8", message.into() + "\n")
        }
    }

    pub fn unavailable() -> Self {
        Self::error(Code::Unavailable, "the router does not answer")
    }

    /// The bytes to send. An unchanged body is not sent again: a map may be watched over the
    /// very radio links that it shows.
    pub fn encode(self, request: Option<&Head>) -> Vec<u8> {
        let method = request.map_or(Some("GET"), |head| head.method.as_deref());
        let Some(method) = method else {
            return self.body;
        };
        let mut hasher = DefaultHasher::new();
        hasher.write(&self.body);
        let tag = format!("\"{:016x}\"", hasher.finish());
        let known = request.and_then(|head| head.known_tag.as_ref()) == Some(&tag);
        let code = if known && self.code == Code::Ok {
            Code::NotModified
        } else {
            self.code
        };
        let mut bytes = format!(
            "HTTP/1.1 {}\r\nContent-Type: {}\r\nContent-Length: {}\r\nETag: {tag}\r\n{FIXED_HEADERS}\r\n",
            code.line(),
            self.media_type,
            self.body.len(),
        )
        .into_bytes();
        if method != "HEAD" && code != Code::NotModified {
            bytes.extend(self.body);
        }
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_localhost_and_listed_names_are_ours() {
        let hosts = ["Relay.Mesh".to_owned()];
        for host in [
            "10.0.0.1",
            "10.0.0.1:80",
            "[::1]",
            "[fe80::1%25wlan0]:8080",
            "LOCALHOST:1",
            "relay.mesh.:80",
        ] {
            assert!(is_ours(host, &hosts), "{host}");
        }
        for host in [
            "",
            "other.test",
            "10.0.0.1.other.test",
            "localhost.other.test",
            "[other.test]",
            "localhost:80@other.test",
            "a.relay.mesh",
        ] {
            assert!(!is_ours(host, &hosts), "{host}");
        }
    }

    #[test]
    fn broken_escapes_stay_as_they_are() {
        assert_eq!(percent_decode("fd00%3A%3a1"), "fd00::1");
        assert_eq!(percent_decode("%%4%é%zz%"), "%%4%é%zz%");
    }
}
