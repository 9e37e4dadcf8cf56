//! The web servers, each given one connection.

use mpolsr_node::status::{Paths, Status, Topology};
use mpolsr_web::{Answer, Query, Request};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::mpsc;

thread_local! {
    static RUNTIME: Runtime = Builder::new_current_thread().enable_time().build().expect("a runtime");
}

#[derive(PartialEq)]
enum Face {
    Site,
    Jsoninfo,
    Txtinfo,
}

/// Nothing that a client sends ends up among the headers of the reply.
pub fn http(bytes: &[u8]) -> bool {
    let replies = [Face::Site, Face::Jsoninfo, Face::Txtinfo]
        .map(|face| RUNTIME.with(|runtime| runtime.block_on(reply(bytes, face))));
    for reply in replies.iter().filter(|reply| reply.starts_with("HTTP/")) {
        let (head, _) = reply.split_once("\r\n\r\n").expect("the head ends");
        assert!(
            head.split("\r\n")
                .all(|line| line.is_ascii() && !line.contains(char::is_control))
        );
    }
    replies
        .iter()
        .any(|reply| reply.starts_with("HTTP/1.1 200") || reply.starts_with('{'))
}

async fn reply(request: &[u8], face: Face) -> String {
    let (requests, mut router) = mpsc::channel::<Request>(8);
    tokio::spawn(async move {
        while let Some(Request { query, reply, .. }) = router.recv().await {
            let _ = reply.send(match query {
                Query::Status => Answer::Status(Status {
                    address: Some([10, 0, 0, 1].into()),
                    ..Status::default()
                }),
                Query::Neighbors => Answer::Neighbors(Vec::new()),
                Query::Routes => Answer::Routes(Vec::new()),
                Query::Topology => Answer::Topology(Topology::default()),
                Query::Events => Answer::Events(Vec::new()),
                Query::Paths(destination) => Answer::Paths(Paths {
                    name: None,
                    destination,
                    node: None,
                    carrier: "none".into(),
                    reason: String::new(),
                    paths: Vec::new(),
                }),
            });
        }
    });
    let hosts = vec!["mesh.example".into()];
    let mut written = Vec::new();
    let client = tokio::io::join(request, &mut written);
    // A request that is cut short gets no reply.
    let _ = match face {
        Face::Txtinfo => mpolsr_web::answer_txtinfo(client, hosts, requests).await,
        _ => mpolsr_web::answer(client, face == Face::Jsoninfo, hosts, requests).await,
    };
    String::from_utf8(written).expect("replies are UTF-8")
}

pub fn seeds() -> Vec<Vec<u8>> {
    [
        "GET /NetworkGraph?family=ipv4 HTTP/1.1\r\nHost: [::1]:80\r\nIf-None-Match: \"1\"\r\n\r\n",
        "HEAD /metrics?to=fd00%3A%3A1 HTTP/1.0\r\nHost: mesh.example.\r\n\r\n",
        "GET /http/links/routes HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n",
        "/neighbors/hna\n",
    ]
    .map(Vec::from)
    .into()
}
