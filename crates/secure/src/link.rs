//! All that is kept about one neighbour.

use std::time::Duration;

use mpolsr_wire::Instant;

use crate::keys::KeyId;
use crate::noise::Initiator;
use crate::session::{Session, SessionId};
use crate::stamp::{FRESH, Stamp, Window};

/// The one in use, its predecessor, and one each from a simultaneous open.
const MAX_SESSIONS: usize = 4;
const FIRST_RETRY: Duration = Duration::from_millis(25);
const LONGEST_RETRY: Duration = Duration::from_millis(200);
/// Shorter than [`FRESH`], so that the response to any of its initiations is still good.
const ATTEMPT_TIME: Duration = Duration::from_secs(3);
/// The least time between the starts of two handshakes of ours with one neighbour.
const ATTEMPT_GAP: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(crate) struct Link {
    /// The one confirmed last comes first, and carries what we send.
    pub sessions: Vec<Session>,
    pub attempt: Option<Attempt>,
    pub broadcasts: Window,
    /// Its latest stamp, for us to echo.
    pub stamp: Stamp,
    /// A key that it was last seen to have.
    pub key: Option<KeyId>,
    /// Our last attempt got no response.
    pub unanswered: bool,
    next_attempt: Instant,
    next_test: Instant,
    keep_until: Instant,
}

/// A handshake that we want, or have begun.
pub(crate) struct Attempt {
    /// Made when the first initiation is sent, and repeated in the later ones.
    pub begun: Option<Begun>,
    pub due: Instant,
    pub give_up: Instant,
    retry: Duration,
}

pub(crate) struct Begun {
    pub session: SessionId,
    pub key: KeyId,
    pub noise: Initiator,
}

impl Attempt {
    pub fn schedule_retry(&mut self, now: Instant) {
        self.due = now + self.retry;
        self.retry = (self.retry * 2).min(LONGEST_RETRY).max(self.retry);
    }
}

/// Why a handshake is wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// Something waits to be sent.
    Traffic,
    /// We heard the neighbour. It may well not hear us.
    Acquaintance,
}

impl Link {
    /// Keeps the link for as long as a message heard now could be replayed as fresh.
    pub fn touch(&mut self, now: Instant) {
        self.keep_until = now + 2 * FRESH;
    }

    pub fn is_heard(&self, now: Instant) -> bool {
        now < self.keep_until
    }

    pub fn sender(&mut self, now: Instant) -> Option<&mut Session> {
        self.sessions
            .first_mut()
            .filter(|session| session.can_send(now))
    }

    pub fn wants_session(&mut self, now: Instant) -> bool {
        self.sender(now)
            .is_none_or(|session| session.wants_renewal(now))
    }

    /// An empty datagram of the session in use, unless one has just been made.
    pub fn test_session(&mut self, now: Instant) -> Option<Vec<u8>> {
        if now < self.next_test {
            return None;
        }
        self.next_test = now + ATTEMPT_GAP;
        let mut datagram = Vec::new();
        self.sender(now)?
            .seal(&[], &mut datagram)
            .then_some(datagram)
    }

    /// Plans a handshake unless one is under way.
    pub fn want_handshake(&mut self, now: Instant, need: Need) {
        // On a one-way link, each broadcast heard costs one initiation and not a volley.
        let eager = need == Need::Traffic || !self.unanswered;
        if let Some(attempt) = &mut self.attempt {
            if eager && attempt.retry == ATTEMPT_TIME {
                (attempt.due, attempt.retry) = (now, FIRST_RETRY);
            }
            return;
        }
        // The confirmation of a handshake that the neighbour began may be a moment away.
        let answered = self.sessions.iter().filter(|s| s.unconfirmed.is_some());
        let confirmed_by = answered.map(|s| s.created + FIRST_RETRY).max();
        let due = now.max(self.next_attempt).max(confirmed_by.unwrap_or(now));
        self.next_attempt = due + ATTEMPT_GAP;
        self.attempt = Some(Attempt {
            begun: None,
            due,
            give_up: due + ATTEMPT_TIME,
            retry: if eager { FIRST_RETRY } else { ATTEMPT_TIME },
        });
    }

    /// Adds a session, in place of the one that has been silent longest if there is no room.
    /// The one in use is never displaced. Returns its place.
    pub fn add(&mut self, session: Session) -> usize {
        if self.sessions.len() == MAX_SESSIONS {
            let silent = (1..MAX_SESSIONS).min_by_key(|&at| self.sessions[at].last_heard);
            self.sessions.remove(silent.unwrap_or(1));
        }
        self.sessions.reserve_exact(1);
        self.sessions.push(session);
        self.sessions.len() - 1
    }

    /// Both ends have the session at `place`: send on it from now on.
    pub fn confirm(&mut self, place: usize) {
        self.sessions[place].unconfirmed = None;
        self.sessions[..=place].rotate_right(1);
        self.unanswered = false;
        self.attempt.take_if(|attempt| attempt.begun.is_none());
    }

    /// Drops what has run out. False when nothing worth keeping is left.
    pub fn expire(&mut self, now: Instant) -> bool {
        self.sessions.retain(|session| now < session.expires());
        !self.sessions.is_empty() || self.attempt.is_some() || self.is_heard(now)
    }

    pub fn deadline(&self) -> Instant {
        let expiry = self.sessions.iter().map(Session::expires).min();
        match &self.attempt {
            Some(attempt) => attempt.due.min(attempt.give_up),
            None => expiry.unwrap_or(self.keep_until),
        }
    }
}
