//! Random bytes over one TCP connection, with a checksum at both ends.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use ring::digest::{self, Digest, SHA256};

use super::{Ends, Figures};
use crate::error::{Context, Result};
use crate::wait::{interrupted, join};

const CONNECT: Duration = Duration::from_secs(20);
/// A connection that moves nothing for this long has failed.
const STALL: Duration = Duration::from_secs(60);
const TICK: Duration = Duration::from_millis(100);
const CHUNK: usize = 64 << 10;

pub(super) fn run(ends: &Ends, size: u64) -> Result<Figures> {
    let listener = ends
        .receiver
        .enter(|| TcpListener::bind((ends.destination, 0)))
        .to("listen")?;
    let target = listener.local_addr().to("listen")?;
    let start = Instant::now();
    let outgoing = connect(ends, target).to("connect")?;
    let deadline = Instant::now() + CONNECT;
    thread::scope(|scope| {
        let sending = scope.spawn(move || write_random(&mut Patient::new(outgoing, ends)?, size));
        let received = accept(&listener, deadline)
            .and_then(|incoming| checksum(&mut Patient::new(incoming, ends)?));
        let sent = join(sending).to("send")?;
        let (bytes, received) = received.to("receive")?;
        Ok(Figures::transfer(bytes, start.elapsed(), sent, received))
    })
}

/// Tries in short rounds, to notice Ctrl-C and to outlast a missing route.
fn connect(ends: &Ends, target: std::net::SocketAddr) -> io::Result<TcpStream> {
    let deadline = Instant::now() + CONNECT.min(ends.time_left());
    loop {
        match ends
            .sender
            .enter(|| TcpStream::connect_timeout(&target, Duration::from_secs(4)))
        {
            Err(_) if Instant::now() < deadline && !interrupted() => thread::sleep(TICK),
            outcome => return outcome,
        }
    }
}

fn accept(listener: &TcpListener, deadline: Instant) -> io::Result<TcpStream> {
    listener.set_nonblocking(true)?;
    loop {
        match listener.accept() {
            Err(_) if Instant::now() < deadline && !interrupted() => {
                thread::sleep(Duration::from_millis(2))
            }
            outcome => return outcome.map(|(stream, _)| stream),
        }
    }
}

/// Writes `size` bytes that neither repeat nor compress.
pub(super) fn write_random(sink: &mut impl Write, size: u64) -> io::Result<Digest> {
    let mut random = fastrand::Rng::with_seed(size);
    let mut sum = digest::Context::new(&SHA256);
    let mut buffer = vec![0; CHUNK];
    for offset in (0..size).step_by(CHUNK) {
        let chunk = &mut buffer[..(size - offset).min(CHUNK as u64) as usize];
        random.fill(chunk);
        sum.update(chunk);
        sink.write_all(chunk)?;
    }
    Ok(sum.finish())
}

/// The length and checksum of all that `source` holds.
pub(super) fn checksum(source: &mut impl Read) -> io::Result<(u64, Digest)> {
    let mut sum = digest::Context::new(&SHA256);
    let (mut buffer, mut total) = (vec![0; CHUNK], 0);
    loop {
        let length = source.read(&mut buffer)?;
        if length == 0 {
            return Ok((total, sum.finish()));
        }
        sum.update(&buffer[..length]);
        total += length as u64;
    }
}

/// A stream that gives up on a stall, at the flow's deadline and on Ctrl-C.
struct Patient<'a> {
    stream: TcpStream,
    ends: &'a Ends<'a>,
}

impl<'a> Patient<'a> {
    fn new(stream: TcpStream, ends: &'a Ends) -> io::Result<Self> {
        stream.set_read_timeout(Some(TICK))?;
        stream.set_write_timeout(Some(TICK))?;
        Ok(Self { stream, ends })
    }

    fn retry(
        &mut self,
        mut step: impl FnMut(&mut TcpStream) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let start = Instant::now();
        while start.elapsed() < STALL && !self.ends.time_left().is_zero() {
            match step(&mut self.stream) {
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                outcome => return outcome,
            }
        }
        Err(ErrorKind::TimedOut.into())
    }
}

impl Read for Patient<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.retry(|stream| stream.read(buffer))
    }
}

impl Write for Patient<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(|stream| stream.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
