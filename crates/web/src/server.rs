//! Accepts clients and gives each one request, within fixed bounds.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};

use crate::http::{Code, Head, Response};
use crate::{Family, Request, jsoninfo, site, txtinfo};

/// Connections open at once. One more closes the oldest, so idle clients lock nobody out.
pub const MAX_CLIENTS: usize = 32;
const MAX_HEAD_BYTES: usize = 16 * 1024;
/// What is read and discarded behind a request, so that even one far too long gets its reply.
const MAX_SURPLUS_BYTES: u64 = 1 << 20;
const ANSWER_TIME: Duration = Duration::from_secs(5);
const CONNECTION_TIME: Duration = Duration::from_secs(30);
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);

/// What a listener serves.
#[derive(Clone, Copy, PartialEq)]
pub enum Face {
    Site,
    Jsoninfo,
    Txtinfo,
}

struct Server {
    face: Face,
    hosts: Vec<String>,
    requests: mpsc::Sender<Request>,
}

pub async fn run(
    listener: TcpListener,
    face: Face,
    hosts: Vec<String>,
    requests: mpsc::Sender<Request>,
) {
    let server = Arc::new(Server {
        face,
        hosts,
        requests,
    });
    let mut tasks = JoinSet::new();
    let mut open = VecDeque::<AbortHandle>::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, most likely: trying again at once would spin.
            sleep(ACCEPT_BACKOFF).await;
            continue;
        };
        while tasks.try_join_next().is_some() {}
        open.retain(|client| !client.is_finished());
        if open.len() == MAX_CLIENTS
            && let Some(oldest) = open.pop_front()
        {
            oldest.abort();
        }
        let local = stream.local_addr().map(|local| local.ip().to_canonical());
        let talk = Arc::clone(&server).talk(stream, local.map_or(Family::V4, Family::of));
        open.push_back(tasks.spawn(timeout(CONNECTION_TIME, talk)));
        // Under a flood of connections the accepted ones, and the router, still get turns.
        tokio::task::yield_now().await;
    }
}

/// Serves one client on any stream, for fuzzing without sockets.
pub async fn answer(
    client: impl AsyncRead + AsyncWrite + Unpin,
    jsoninfo: bool,
    hosts: Vec<String>,
    requests: mpsc::Sender<Request>,
) -> io::Result<()> {
    let face = if jsoninfo { Face::Jsoninfo } else { Face::Site };
    answer_as(face, client, hosts, requests).await
}

/// The same as olsrd's txtinfo plugin.
pub async fn answer_txtinfo(
    client: impl AsyncRead + AsyncWrite + Unpin,
    hosts: Vec<String>,
    requests: mpsc::Sender<Request>,
) -> io::Result<()> {
    answer_as(Face::Txtinfo, client, hosts, requests).await
}

async fn answer_as(
    face: Face,
    client: impl AsyncRead + AsyncWrite + Unpin,
    hosts: Vec<String>,
    requests: mpsc::Sender<Request>,
) -> io::Result<()> {
    let server = Arc::new(Server {
        face,
        hosts,
        requests,
    });
    server.talk(client, Family::V4).await
}

impl Server {
    /// `family` is that of the address which the client has called.
    async fn talk(
        self: Arc<Self>,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        family: Family,
    ) -> io::Result<()> {
        let reply = match self.read_head(&mut stream).await? {
            Ok(head) => self.respond(&head, family).await.encode(Some(&head)),
            Err(refusal) => refusal.encode(None),
        };
        stream.write_all(&reply).await?;
        stream.shutdown().await?;
        // Closing with unread input would reset the connection and could lose the reply.
        let mut rest = stream.take(MAX_SURPLUS_BYTES);
        tokio::io::copy(&mut rest, &mut tokio::io::sink()).await?;
        Ok(())
    }

    async fn read_head(
        &self,
        stream: &mut (impl AsyncRead + Unpin),
    ) -> io::Result<Result<Head, Response>> {
        let mut input = Vec::with_capacity(1024);
        loop {
            let room = (MAX_HEAD_BYTES - input.len()) as u64;
            if room == 0 {
                return Ok(Err(Response::error(
                    Code::HeadTooLarge,
                    "the request is too long",
                )));
            }
            let ended = stream.take(room).read_buf(&mut input).await? == 0;
            let is_bare = match self.face {
                Face::Site => false,
                Face::Jsoninfo => input.starts_with(b"/"),
                // `echo | nc` asks for everything.
                Face::Txtinfo => input
                    .trim_ascii_start()
                    .first()
                    .is_none_or(|&it| it == b'/'),
            };
            let head = if is_bare {
                // olsrd takes whatever the first read brings, with or without a newline.
                Some(Ok(Head::bare(&input)))
            } else {
                Head::parse(&input).transpose()
            };
            match head {
                Some(head) => return Ok(head),
                None if ended => return Err(io::ErrorKind::UnexpectedEof.into()),
                None => {}
            }
        }
    }

    async fn respond(&self, head: &Head, family: Family) -> Response {
        let answer = async {
            head.admit(&self.hosts)?;
            match self.face {
                Face::Site => site::respond(head, &self.requests).await,
                Face::Jsoninfo => jsoninfo::respond(head, family, &self.requests).await,
                Face::Txtinfo => txtinfo::respond(head, family, &self.requests).await,
            }
        };
        match timeout(ANSWER_TIME, answer).await {
            Ok(Ok(response) | Err(response)) => response,
            Err(_) => Response::unavailable(),
        }
    }
}
