//! Making sessions. No message here ends one: a session only gives way to a confirmed successor.

use mpolsr_wire::{Instant, Peer};

use super::SessionLayer;
use crate::cipher::Cipher;
use crate::keys::KeyId;
use crate::link::{Begun, Need};
use crate::message::{Body, Initiation, Response};
use crate::noise::{self, Initiator, Terms};
use crate::refusal::{Dropped, Refusal};
use crate::session::{Role, Session, SessionId};
use crate::stamp::Stamp;
use crate::wipe::wiping;

impl SessionLayer {
    /// Sends the initiation that is due, or gives up.
    pub(super) fn drive_attempt(&mut self, now: Instant, peer: Peer) {
        let Some(link) = self.links.get_mut(&peer) else {
            return;
        };
        if link
            .attempt
            .take_if(|attempt| now >= attempt.give_up)
            .is_some()
        {
            link.unanswered = true;
            if link.is_heard(now) {
                self.refused.note(now, peer.address, Refusal::NoAnswer);
            }
        }
        if let Some(attempt) = link.attempt.as_mut().filter(|attempt| now >= attempt.due) {
            attempt.schedule_retry(now);
            if let Some(initiation) = wiping(|| self.initiation(now, peer)) {
                self.send(now, peer, Body::Initiation(initiation));
            }
        }
    }

    fn initiation(&mut self, now: Instant, peer: Peer) -> Option<Initiation> {
        let link = self.links.get_mut(&peer)?;
        let attempt = link.attempt.as_mut()?;
        let shared = link.key.and_then(|id| self.keys.get(id));
        let key = shared.or(self.keys.newest_first().next())?;
        if attempt
            .begun
            .as_ref()
            .is_none_or(|begun| begun.key != key.id)
        {
            if !self.budget.take(now) {
                self.count(Dropped::HandshakeRate);
                return None;
            }
            let terms = Terms {
                key,
                initiator: *self.addresses.get(&peer.interface)?,
                responder: peer.address,
                session: self.random.bytes(),
            };
            attempt.begun = Some(Begun {
                session: terms.session,
                key: key.id,
                noise: Initiator::new(&terms, self.random.bytes())?,
            });
        }
        attempt.begun.as_ref().map(|begun| Initiation {
            echo: link.stamp,
            initiator: begun.session,
            key: begun.key,
            noise: begun.noise.message,
            flags: self.cipher.offer(),
        })
    }

    /// The neighbour could not use our initiation, or has lost the session that we send on.
    pub(super) fn on_challenge(
        &mut self,
        now: Instant,
        from: Peer,
        stamp: Stamp,
        key: KeyId,
        session: SessionId,
    ) -> Result<(), Dropped> {
        let link = self.links.get_mut(&from).ok_or(Dropped::NoSession)?;
        if stamp.index == link.stamp.index && stamp.counter <= link.stamp.counter {
            return Err(Dropped::Replay);
        }
        let is_ours = |begun: &Begun| begun.session == session;
        match &mut link.attempt {
            Some(attempt) if attempt.begun.as_ref().is_some_and(is_ours) => attempt.due = now,
            _ => match link.sender(now).filter(|sender| sender.theirs == session) {
                Some(lost) => lost.retire(Instant::NEVER),
                None => return Err(Dropped::NoSession),
            },
        }
        link.touch(now);
        (link.stamp, link.key) = (stamp, Some(key));
        link.want_handshake(now, Need::Traffic);
        self.attend(now, from);
        Ok(())
    }

    pub(super) fn on_initiation(
        &mut self,
        now: Instant,
        from: Peer,
        stamp: Stamp,
        initiation: Initiation,
    ) -> Result<(), Dropped> {
        let mut sessions = self
            .links
            .get(&from)
            .into_iter()
            .flat_map(|link| &link.sessions);
        if let Some(repeated) = sessions.find(|session| session.theirs == initiation.initiator) {
            let response = repeated.unconfirmed.ok_or(Dropped::Replay)?;
            return self.answer_cheaply(now, from, Body::Response(response));
        }
        let proof = self.stamper.proof(now, stamp, initiation.echo);
        let Some(proof) = proof.filter(|_| self.keys.get(initiation.key).is_some()) else {
            // Until it echoes us it may be a recording, which gets no state and no key agreement.
            return self.answer_cheaply(now, from, Body::Challenge(initiation.initiator));
        };
        if !self.budget.take(now) {
            return Err(Dropped::HandshakeRate);
        }
        let (response, session) =
            wiping(|| self.respond(now, from, stamp, &initiation)).ok_or(Dropped::Forged)?;
        let link = self.link(from)?;
        link.touch(now);
        (link.stamp, link.key) = (stamp, Some(initiation.key));
        link.broadcasts.trust(proof);
        link.add(session);
        self.send(now, from, Body::Response(response));
        self.release(now, from);
        self.attend(now, from);
        Ok(())
    }

    fn answer_cheaply(&mut self, now: Instant, to: Peer, answer: Body) -> Result<(), Dropped> {
        if !self.members.allows(now, to) {
            return Err(Dropped::HandshakeRate);
        }
        self.send(now, to, answer);
        Ok(())
    }

    fn respond(
        &mut self,
        now: Instant,
        from: Peer,
        stamp: Stamp,
        initiation: &Initiation,
    ) -> Option<(Response, Session)> {
        let terms = Terms {
            key: self.keys.get(initiation.key)?,
            initiator: from.address,
            responder: *self.addresses.get(&from.interface)?,
            session: initiation.initiator,
        };
        let flags = self.cipher.answer(initiation.flags);
        let cipher = Cipher::of_answer(flags);
        let (noise, ciphers) =
            noise::respond(&terms, self.random.bytes(), &initiation.noise, cipher)?;
        let response = Response {
            echo: stamp,
            initiator: initiation.initiator,
            responder: self.random.bytes(),
            noise,
            flags,
        };
        let ids = (response.responder, response.initiator);
        let mut session = Session::new(now, Role::Responder, ids, initiation.key, ciphers);
        session.unconfirmed = Some(response);
        Some((response, session))
    }

    pub(super) fn on_response(
        &mut self,
        now: Instant,
        from: Peer,
        stamp: Stamp,
        response: Response,
    ) -> Result<(), Dropped> {
        let link = self.links.get_mut(&from).ok_or(Dropped::NoSession)?;
        let begun = link
            .attempt
            .as_mut()
            .and_then(|attempt| attempt.begun.as_mut());
        let begun = begun
            .filter(|begun| begun.session == response.initiator)
            .ok_or(Dropped::Replay)?;
        let proof = self.stamper.proof(now, stamp, response.echo);
        let cipher = Cipher::of_answer(response.flags);
        let ciphers =
            wiping(|| begun.noise.finish(&response.noise, cipher)).ok_or(Dropped::Forged)?;
        let ids = (response.initiator, response.responder);
        let mut session = Session::new(now, Role::Initiator, ids, begun.key, ciphers);
        let mut confirmation = Vec::new();
        session.seal(&[], &mut confirmation);

        link.attempt = None;
        link.touch(now);
        link.stamp = stamp;
        if let Some(proof) = proof {
            link.broadcasts.trust(proof);
        }
        let place = link.add(session);
        link.confirm(place);
        self.enqueue(from, confirmation);
        self.announce_session(from);
        self.release(now, from);
        self.attend(now, from);
        Ok(())
    }
}
