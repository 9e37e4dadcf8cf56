//! What the server refuses, and what bad clients cannot do to it.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use mpolsr_web::MAX_CLIENTS;

use crate::router::{Router, exchange, get, serve};

#[test]
fn a_foreign_host_gets_nothing() {
    let served = serve(Router::small());
    let ask = |server, host| exchange(server, format!("GET / HTTP/1.1\r\nHost: {host}\r\n\r\n"));
    for server in [served.site, served.jsoninfo] {
        let reply = ask(server, "rebound.test:8080");
        assert!(
            reply.starts_with("HTTP/1.1 403 ") && reply.contains("http-hosts"),
            "{reply}"
        );
    }
    let reply = ask(served.site, "relay.test:8080");
    assert!(reply.starts_with("HTTP/1.1 200 ") && reply.contains("default-src 'none'"));
}

#[test]
fn each_bad_request_gets_its_status() {
    let served = serve(Router::small());
    let long = format!("GET /{} HTTP/1.1", "a".repeat(20_000));
    let many = format!("GET / HTTP/1.1{}", "\r\na:b".repeat(1000));
    let huge = format!("GET /{} HTTP/1.1", "a".repeat(160 << 10));
    for (line, code) in [
        ("POST /metrics HTTP/1.1", 405),
        ("GET /../Cargo.toml HTTP/1.1", 404),
        ("GET /metrics?to=nowhere HTTP/1.1", 400),
        ("GET /NetworkGraph?family=ipx HTTP/1.1", 400),
        ("GET /NetworkGraph?family=ipv6 HTTP/1.1", 404),
        ("/metrics", 400),
        (&long, 431),
        (&many, 400),
        (&huge, 431),
    ] {
        let reply = exchange(served.site, format!("{line}\r\n\r\n"));
        assert!(
            reply.starts_with(&format!("HTTP/1.1 {code} ")),
            "{line:.40}: {reply}"
        );
    }
}

#[test]
fn mangled_requests_are_answered() {
    let served = serve(Router::small());
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..300 {
        let mut request =
            b"GET /map/state?to=fd00%3A%3A1&family=ipv4 HTTP/1.1\r\nHost: [::1]:80".to_vec();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..request.len());
            request[at] = random.u8(..);
        }
        request.extend(b"\r\n\r\n");
        assert!(
            exchange(served.site, &request).starts_with("HTTP/1.1 "),
            "{request:?}"
        );
    }
}

#[test]
fn an_unchanged_answer_is_not_sent_again() {
    let served = serve(Router::small());
    let head = exchange(served.site, "HEAD /map/graph HTTP/1.0\r\n\r\n");
    assert!(head.ends_with("\r\n\r\n"));
    let tag = head
        .lines()
        .find_map(|line| line.strip_prefix("ETag: "))
        .unwrap();
    let again = || {
        exchange(
            served.site,
            format!("GET /map/graph HTTP/1.0\r\nIf-None-Match: {tag}\r\n\r\n"),
        )
    };
    assert!(again().starts_with("HTTP/1.1 304 ") && again().ends_with("\r\n\r\n"));
    served.router.lock().unwrap().cut(1, 5);
    assert!(again().starts_with("HTTP/1.1 200 "));
}

#[test]
fn stalled_clients_are_closed_and_lock_nobody_out() {
    let served = serve(Router::small());
    let stall = |_| {
        let mut stream = TcpStream::connect(served.site).unwrap();
        stream.write_all(b"GET /met").unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(10)))
            .unwrap();
        stream
    };
    let stalled: Vec<_> = (0..10 * MAX_CLIENTS).map(stall).collect();
    assert!(get(served.site, "/metrics").contains("mpolsr_info"));
    for mut stream in &stalled[..9 * MAX_CLIENTS] {
        let end = stream.read(&mut [0]).map_err(|error| error.kind());
        assert!(
            matches!(end, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)),
            "{end:?}"
        );
    }
}
