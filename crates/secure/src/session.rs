//! One set of keys between two neighbours, and the datagrams sent under it.
//!
//! ```text
//! 0x1c | the receiver's session id (3) | counter (4) | ciphertext | tag (16)
//! ```

use std::time::Duration;

use mpolsr_wire::Instant;
use ring::aead::{Aad, LessSafeKey, UnboundKey};

use crate::cipher::Cipher;
use crate::keys::KeyId;
use crate::message::{Response, TRANSPORT};
use crate::refusal::Dropped;

const HEADER: usize = 8;
/// What sealing adds to every unicast.
pub const OVERHEAD: usize = HEADER + 16;

const RENEW_AFTER: Duration = Duration::from_secs(600);
/// The responder waits longer, so that the two ends do not both renew.
const RESPONDER_RENEWAL_DELAY: Duration = Duration::from_secs(60);
pub(crate) const LIFETIME: Duration = Duration::from_secs(900);
/// How long a session is still listened to after it may no longer send.
const LINGER: Duration = Duration::from_secs(5);
/// Half of what QUIC allows AES-GCM under one key: 2^28 packets of 2 KiB.
const MOST_DATAGRAMS: u32 = 1 << 27;
const RENEW_AFTER_DATAGRAMS: u32 = MOST_DATAGRAMS / 2;

/// Each end names a session at random.
pub(crate) type SessionId = [u8; 3];

/// They are always boxed, so that a move leaves no copy behind.
pub(crate) struct SessionKeys {
    cipher: Cipher,
    send: LessSafeKey,
    receive: LessSafeKey,
}

impl SessionKeys {
    pub fn new(cipher: Cipher, send: &[u8; 32], receive: &[u8; 32]) -> Option<Box<Self>> {
        let expand = |key| {
            UnboundKey::new(cipher.algorithm(), key)
                .ok()
                .map(LessSafeKey::new)
        };
        Some(Box::new(Self {
            cipher,
            send: expand(send)?,
            receive: expand(receive)?,
        }))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Initiator,
    Responder,
}

pub(crate) struct Session {
    pub ours: SessionId,
    pub theirs: SessionId,
    /// The shared key that it came from.
    pub key: KeyId,
    /// Our response, kept to be sent again until the initiator shows that it has the keys.
    pub unconfirmed: Option<Response>,
    pub created: Instant,
    pub last_heard: Instant,
    renew_at: Instant,
    send_until: Instant,
    ciphers: Box<SessionKeys>,
    sent: u32,
    received: ReplayWindow,
}

impl Session {
    pub fn new(
        now: Instant,
        role: Role,
        (ours, theirs): (SessionId, SessionId),
        key: KeyId,
        ciphers: Box<SessionKeys>,
    ) -> Self {
        Self {
            ours,
            theirs,
            key,
            unconfirmed: None,
            created: now,
            last_heard: now,
            renew_at: match role {
                Role::Initiator => now + RENEW_AFTER,
                Role::Responder => now + RENEW_AFTER + RESPONDER_RENEWAL_DELAY,
            },
            send_until: now + LIFETIME,
            ciphers,
            sent: 0,
            received: ReplayWindow::default(),
        }
    }

    pub fn cipher(&self) -> Cipher {
        self.ciphers.cipher
    }

    pub fn can_send(&self, now: Instant) -> bool {
        self.unconfirmed.is_none() && now < self.send_until && self.sent < MOST_DATAGRAMS
    }

    pub fn wants_renewal(&self, now: Instant) -> bool {
        now >= self.renew_at || self.sent >= RENEW_AFTER_DATAGRAMS
    }

    /// Asks for a successor now, and stops sending at `deadline` whether or not one came.
    pub fn retire(&mut self, deadline: Instant) {
        self.renew_at = Instant::ZERO;
        self.send_until = self.send_until.min(deadline);
    }

    pub fn expires(&self) -> Instant {
        self.send_until + LINGER
    }

    /// Appends one datagram to `out`, unless the counter is used up.
    pub fn seal(&mut self, plain: &[u8], out: &mut Vec<u8>) -> bool {
        if self.sent >= MOST_DATAGRAMS {
            return false;
        }
        let (start, counter) = (out.len(), self.sent);
        self.sent += 1;
        let ([a, b, c], [d, e, f, g]) = (self.theirs, counter.to_be_bytes());
        out.extend_from_slice(&[TRANSPORT, a, b, c, d, e, f, g]);
        out.extend_from_slice(plain);
        let body = &mut out[start + HEADER..];
        let sealed = self.ciphers.send.seal_in_place_separate_tag(
            self.cipher().nonce(counter),
            Aad::empty(),
            body,
        );
        match &sealed {
            Ok(tag) => out.extend_from_slice(tag.as_ref()),
            Err(_) => out.truncate(start),
        }
        sealed.is_ok()
    }

    /// Decrypts in place. Only an authentic datagram moves the replay window.
    pub fn open<'a>(&mut self, now: Instant, sealed: Sealed<'a>) -> Result<&'a mut [u8], Dropped> {
        if !self.received.is_new(sealed.counter) {
            return Err(Dropped::Replay);
        }
        let plain = (self.ciphers.receive)
            .open_in_place(
                self.cipher().nonce(sealed.counter),
                Aad::empty(),
                sealed.body,
            )
            .map_err(|_| Dropped::Forged)?;
        self.received.mark(sealed.counter);
        self.last_heard = now;
        Ok(plain)
    }
}

/// A session's datagram, not yet opened.
pub(crate) struct Sealed<'a> {
    pub session: SessionId,
    counter: u32,
    body: &'a mut [u8],
}

impl<'a> Sealed<'a> {
    pub fn parse(datagram: &'a mut [u8]) -> Option<Self> {
        let long_enough = datagram.len() >= OVERHEAD;
        let (&mut [_, a, b, c, d, e, f, g], body) = datagram.split_first_chunk_mut()?;
        long_enough.then_some(Self {
            session: [a, b, c],
            counter: u32::from_be_bytes([d, e, f, g]),
            body,
        })
    }
}

const WORDS: u32 = 32;

/// The ring of bits of RFC 6479. It reaches back at least 1984 datagrams.
#[derive(Default)]
struct ReplayWindow {
    newest_word: u32,
    words: [u64; WORDS as usize],
}

impl ReplayWindow {
    fn is_new(&self, counter: u32) -> bool {
        let word = counter / 64;
        word > self.newest_word
            || (self.newest_word - word < WORDS
                && self.words[(word % WORDS) as usize] & (1 << (counter % 64)) == 0)
    }

    fn mark(&mut self, counter: u32) {
        let word = counter / 64;
        for entered in (self.newest_word + 1..=word).take(WORDS as usize) {
            self.words[(entered % WORDS) as usize] = 0;
        }
        self.newest_word = self.newest_word.max(word);
        self.words[(word % WORDS) as usize] |= 1 << (counter % 64);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_replay_window_agrees_with_a_set() {
        let mut random = fastrand::Rng::with_seed(1);
        for start in [0, u32::MAX - 300_000] {
            let (mut window, mut seen) = (ReplayWindow::default(), BTreeSet::new());
            let mut newest: u32 = start;
            for _ in 0..20_000 {
                let step = if random.u8(..) == 0 { 5000 } else { 20 };
                let counter = newest.saturating_add_signed(random.i32(-2500..step));
                if window.is_new(counter) {
                    assert!(seen.insert(counter), "{counter} passed twice");
                    window.mark(counter);
                    newest = newest.max(counter);
                } else {
                    assert!(seen.contains(&counter) || newest - counter > 1984);
                }
            }
        }
    }

    #[test]
    fn a_session_asks_for_renewal_and_then_stops_before_its_counter_runs_out() {
        let (now, ciphers) = (
            Instant::ZERO,
            SessionKeys::new(Cipher::AesGcm, &[1; 32], &[2; 32]).unwrap(),
        );
        let mut session = Session::new(now, Role::Initiator, ([1; 3], [2; 3]), [0; 4], ciphers);
        session.sent = RENEW_AFTER_DATAGRAMS - 1;
        assert!(!session.wants_renewal(now) && session.seal(b"x", &mut Vec::new()));
        assert!(session.wants_renewal(now));
        session.sent = MOST_DATAGRAMS - 1;
        assert!(session.seal(b"x", &mut Vec::new()));
        assert!(!session.can_send(now) && !session.seal(b"x", &mut Vec::new()));
    }
}
