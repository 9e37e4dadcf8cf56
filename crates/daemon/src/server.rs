//! The daemon's end of the status socket. Anyone on the host may ask; only root and the
//! daemon's own user may change anything.

use std::collections::VecDeque;
use std::time::Duration;

use mpolsr_linux::privileges;
use serde::Serialize;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use crate::error::{Doing, Error};
use crate::protocol::{Reply, Request};
use crate::rendezvous::{self, Claim};

/// One more displaces the oldest, so silent clients cannot lock others out.
const MOST_CLIENTS: usize = 32;
const CLIENT_LIFETIME: Duration = Duration::from_secs(5);
const LONGEST_REQUEST: u64 = 256;

/// A request, and where the JSON of its reply goes.
pub type Question = (Request, oneshot::Sender<Vec<u8>>);

/// Opens the socket, which also keeps a second daemon out.
pub fn bind() -> Result<(UnixListener, Claim), Error> {
    let (listener, claim) = rendezvous::listen()?;
    let listener = listener
        .set_nonblocking(true)
        .and_then(|()| UnixListener::from_std(listener));
    Ok((listener.doing("open the status socket")?, claim))
}

pub fn encode<T: Serialize>(reply: &Reply<T>) -> Vec<u8> {
    serde_json::to_vec(reply).expect("status types have only text keys")
}

pub fn refusal(reason: impl ToString) -> Vec<u8> {
    encode(&Reply::<()>::Error(reason.to_string()))
}

pub async fn serve(listener: UnixListener, questions: mpsc::Sender<Question>) {
    let mut clients = VecDeque::<JoinHandle<_>>::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors or memory: trying again at once would spin.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        clients.retain(|client| !client.is_finished());
        if clients.len() == MOST_CLIENTS
            && let Some(oldest) = clients.pop_front()
        {
            oldest.abort();
        }
        clients.push_back(tokio::spawn(timeout(
            CLIENT_LIFETIME,
            converse(stream, questions.clone()),
        )));
        tokio::task::yield_now().await;
    }
}

async fn converse(mut stream: UnixStream, questions: mpsc::Sender<Question>) -> Option<()> {
    let user = stream.peer_cred().ok()?.uid();
    let mut line = Vec::new();
    let mut reader = BufReader::with_capacity(
        LONGEST_REQUEST as usize,
        (&mut stream).take(LONGEST_REQUEST),
    );
    reader.read_until(b'\n', &mut line).await.ok()?;
    let reply = match serde_json::from_slice(&line) {
        Err(_) => refusal("the daemon does not know this request; is it another version?"),
        Ok(Request::Reload) if user != 0 && user != privileges::user_id() => {
            refusal("only root and the daemon's own user may reload it; use sudo")
        }
        Ok(request) => {
            let (sender, reply) = oneshot::channel();
            questions.send((request, sender)).await.ok()?;
            reply.await.ok()?
        }
    };
    stream.write_all(&reply).await.ok()
}
