//! The Noise handshake that gives a session its keys.

use std::net::IpAddr;

use snow::params::{CipherChoice, DHChoice, HashChoice};
use snow::resolvers::{CryptoResolver, DefaultResolver, RingResolver};
use snow::types::{Cipher, Dh, Hash, Random};
use snow::{Builder, HandshakeState};

use crate::cipher::Cipher as SessionCipher;
use crate::keys::Key;
use crate::message::address_bytes;
use crate::session::{SessionId, SessionKeys};

const PATTERN: &str = "Noise_NNpsk0_25519_AESGCM_SHA256";

/// An ephemeral public key and the tag of an empty payload.
pub(crate) type NoiseMessage = [u8; 48];

/// What both ends must agree on, or the handshake fails.
pub(crate) struct Terms<'a> {
    pub key: &'a Key,
    pub initiator: IpAddr,
    pub responder: IpAddr,
    /// The initiator's name for the session.
    pub session: SessionId,
}

impl Terms<'_> {
    fn begin(
        &self,
        ephemeral: [u8; 32],
        as_initiator: bool,
    ) -> Result<HandshakeState, snow::Error> {
        let ends = [self.initiator, self.responder].map(address_bytes);
        let prologue = [b"mpolsr link 1", ends.as_flattened(), &self.session].concat();
        let builder = Builder::with_resolver(PATTERN.parse()?, Box::new(Primitives(ephemeral)))
            .psk(0, &self.key.psk)?
            .prologue(&prologue)?;
        if as_initiator {
            builder.build_initiator()
        } else {
            builder.build_responder()
        }
    }
}

/// A handshake that waits for its response.
pub(crate) struct Initiator {
    state: Box<HandshakeState>,
    pub message: NoiseMessage,
}

impl Initiator {
    pub fn new(terms: &Terms, ephemeral: [u8; 32]) -> Option<Self> {
        let mut state = Box::new(terms.begin(ephemeral, true).ok()?);
        let message = write(&mut state)?;
        Some(Self { state, message })
    }

    /// After a response that fails, another may be tried.
    pub fn finish(
        &mut self,
        response: &NoiseMessage,
        cipher: SessionCipher,
    ) -> Option<Box<SessionKeys>> {
        self.state.read_message(response, &mut []).ok()?;
        let (send, receive) = self.state.dangerously_get_raw_split();
        SessionKeys::new(cipher, &send, &receive)
    }
}

/// The responder's whole part.
pub(crate) fn respond(
    terms: &Terms,
    ephemeral: [u8; 32],
    initiation: &NoiseMessage,
    cipher: SessionCipher,
) -> Option<(NoiseMessage, Box<SessionKeys>)> {
    let mut state = terms.begin(ephemeral, false).ok()?;
    state.read_message(initiation, &mut []).ok()?;
    let response = write(&mut state)?;
    // snow's own transport cannot work in place, so a session runs the same cipher itself.
    let (receive, send) = state.dangerously_get_raw_split();
    Some((response, SessionKeys::new(cipher, &send, &receive)?))
}

fn write(state: &mut HandshakeState) -> Option<NoiseMessage> {
    let mut message = [0; 48];
    state.write_message(&[], &mut message).ok()?;
    Some(message)
}

/// ring and curve25519-dalek, with the one random value of a handshake supplied by us.
struct Primitives([u8; 32]);

impl CryptoResolver for Primitives {
    fn resolve_rng(&self) -> Option<Box<dyn Random>> {
        Some(Box::new(Once(Some(self.0))))
    }

    fn resolve_dh(&self, choice: &DHChoice) -> Option<Box<dyn Dh>> {
        DefaultResolver.resolve_dh(choice)
    }

    fn resolve_hash(&self, choice: &HashChoice) -> Option<Box<dyn Hash>> {
        RingResolver.resolve_hash(choice)
    }

    fn resolve_cipher(&self, choice: &CipherChoice) -> Option<Box<dyn Cipher>> {
        RingResolver.resolve_cipher(choice)
    }
}

/// Fails rather than give the same bytes twice.
struct Once(Option<[u8; 32]>);

impl Random for Once {
    fn try_fill_bytes(&mut self, out: &mut [u8]) -> Result<(), snow::Error> {
        let bytes = self.0.take().filter(|bytes| bytes.len() == out.len());
        out.copy_from_slice(&bytes.ok_or(snow::Error::Rng)?);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use mpolsr_wire::Instant;

    use super::*;
    use crate::Keys;
    use crate::session::{Role, Session};

    fn terms(keys: &Keys, responder: u8) -> Terms<'_> {
        Terms {
            key: keys.newest_first().next().unwrap(),
            initiator: [10, 0, 0, 1].into(),
            responder: [10, 0, 0, responder].into(),
            session: [1, 2, 3],
        }
    }

    #[test]
    fn a_session_sends_what_snows_own_transport_reads() {
        let keys = Keys::from_secret([1; 32]);
        let mut ours = Initiator::new(&terms(&keys, 2), [3; 32]).unwrap();
        let mut theirs = terms(&keys, 2).begin([4; 32], false).unwrap();
        theirs.read_message(&ours.message, &mut []).unwrap();
        let ciphers = ours
            .finish(&write(&mut theirs).unwrap(), SessionCipher::AesGcm)
            .unwrap();
        let mut theirs = theirs.into_transport_mode().unwrap();

        let ids = ([1; 3], [2; 3]);
        let mut session = Session::new(Instant::ZERO, Role::Initiator, ids, [0; 4], ciphers);
        for text in [b"first", b"other"] {
            let (mut sealed, mut plain) = (Vec::new(), [0; 32]);
            assert!(session.seal(text, &mut sealed));
            let length = theirs.read_message(&sealed[8..], &mut plain).unwrap();
            assert_eq!(&plain[..length], text);
        }
    }

    #[test]
    fn another_key_or_address_fails() {
        let (keys, others) = (Keys::from_secret([1; 32]), Keys::from_secret([2; 32]));
        let message = Initiator::new(&terms(&keys, 2), [3; 32]).unwrap().message;
        assert!(respond(&terms(&keys, 2), [4; 32], &message, SessionCipher::AesGcm).is_some());
        assert!(respond(&terms(&keys, 3), [4; 32], &message, SessionCipher::AesGcm).is_none());
        assert!(respond(&terms(&others, 2), [4; 32], &message, SessionCipher::AesGcm).is_none());
    }
}
