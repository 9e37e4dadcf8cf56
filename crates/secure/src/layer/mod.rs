//! The session layer: what a node calls for every datagram.

mod broadcast;
mod handshake;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use mpolsr_wire::{Instant, Interface, InterfaceId, Peer, Port};

use crate::cipher::Cipher;
use crate::keys::Keys;
use crate::limits::{Budget, Throttle};
use crate::link::{Link, Need};
use crate::message::{self, Body, Envelope, HEADER, Signed, TRANSPORT, is_sealed};
use crate::random::Random;
use crate::refusal::{Dropped, Refusal, Refused};
use crate::session::{LIFETIME, Sealed, Session};
use crate::stamp::Stamper;
use broadcast::Held;

const MAX_PEERS: usize = 1024;
/// Handshake messages that the node has yet to take.
const MAX_OUTBOX: usize = 2 * MAX_PEERS;
/// How long a session from a removed key still sends while its successor is made.
const GRACE: Duration = Duration::from_secs(3);

/// Seals what a node sends and opens what it receives.
///
/// After any call, take what [`next_datagram`](Self::next_datagram),
/// [`next_established`](Self::next_established) and [`next_broadcast`](Self::next_broadcast) have.
pub struct SessionLayer {
    keys: Keys,
    random: Random,
    stamper: Stamper,
    addresses: BTreeMap<InterfaceId, IpAddr>,
    links: BTreeMap<Peer, Link>,
    /// No link needs attention before this.
    deadline: Instant,
    held: VecDeque<Held>,
    outbox: VecDeque<(Peer, Vec<u8>)>,
    established: BTreeSet<Peer>,
    cipher: Cipher,
    budget: Budget,
    /// Answers to datagrams of unknown sessions, which anyone can send: under a neighbour's
    /// address, and under any other.
    neighbors: Throttle,
    strangers: Budget,
    /// Answers to signed initiations that we cannot use.
    members: Throttle,
    refused: Refused,
    drops: [u64; Dropped::NAMES.len()],
}

impl SessionLayer {
    /// `seed` must be secret, and new at every start.
    pub fn new(keys: Keys, seed: [u8; 32], now: Instant) -> Self {
        let mut random = Random::new(seed, now);
        Self {
            keys,
            stamper: Stamper::new(u64::from_be_bytes(random.bytes()), now),
            random,
            addresses: BTreeMap::new(),
            links: BTreeMap::new(),
            deadline: Instant::NEVER,
            held: VecDeque::new(),
            outbox: VecDeque::new(),
            established: BTreeSet::new(),
            cipher: Cipher::fastest(),
            budget: Budget::HANDSHAKES,
            neighbors: Throttle::new(),
            strangers: Budget::STRANGERS,
            members: Throttle::new(),
            refused: Refused::default(),
            drops: Default::default(),
        }
    }

    /// Sets the cipher that this node asks for in its next handshakes.
    pub fn ask_for(&mut self, cipher: Cipher) {
        self.cipher = cipher;
    }

    /// The cipher of the session with each neighbour.
    pub fn ciphers(&self) -> impl Iterator<Item = (Peer, Cipher)> {
        let links = self.links.iter();
        links.filter_map(|(&peer, link)| Some((peer, link.sessions.first().map(Session::cipher)?)))
    }

    /// Sessions are bound to addresses: those of an interface that left or changed end here.
    pub fn set_interfaces(&mut self, now: Instant, interfaces: &[Interface]) {
        let addresses = interfaces
            .iter()
            .map(|i| (i.id, i.address.addr()))
            .collect();
        let before = std::mem::replace(&mut self.addresses, addresses);
        let known = self.links.len();
        let unchanged = |id| before.get(&id) == self.addresses.get(&id);
        self.links.retain(|peer, _| unchanged(peer.interface));
        if self.links.len() < known {
            self.stamper.forget(now);
        }
    }

    /// Changes the keys. Sessions that came from a removed key are replaced without a gap where
    /// the neighbour shares another, and end within seconds where it does not.
    pub fn set_keys(&mut self, now: Instant, keys: Keys) {
        for link in self.links.values_mut() {
            let removed = |id| keys.get(id).is_none();
            link.key.take_if(|id| removed(*id));
            if let Some(attempt) = &mut link.attempt {
                attempt.begun.take_if(|begun| removed(begun.key));
            }
            for session in link.sessions.iter_mut().filter(|s| removed(s.key)) {
                session.retire(now + GRACE);
            }
            if link.sender(now).is_some_and(|session| removed(session.key)) {
                link.want_handshake(now, Need::Traffic);
            }
        }
        self.keys = keys;
        self.attend_to_all(now);
    }

    /// Appends `plain` to `out`, encrypted for `to` and [`OVERHEAD`](crate::OVERHEAD) bytes
    /// longer. Without a session it appends nothing, starts a handshake and returns false.
    pub fn seal(&mut self, now: Instant, to: Peer, plain: &[u8], out: &mut Vec<u8>) -> bool {
        let Ok(link) = self.link(to) else {
            self.count(Dropped::TooManyPeers);
            return false;
        };
        let sealed = link
            .sender(now)
            .is_some_and(|session| session.seal(plain, out));
        if link.wants_session(now) {
            link.want_handshake(now, Need::Traffic);
            self.attend(now, to);
        }
        sealed
    }

    /// Checks a datagram and returns its plain text, in place. Handshake messages, broadcasts
    /// that are held, and all that is refused give `None`.
    pub fn open<'a>(
        &mut self,
        now: Instant,
        from: Peer,
        port: Port,
        datagram: &'a mut [u8],
    ) -> Option<&'a mut [u8]> {
        let opened = match (port, datagram.first()) {
            (Port::Mesh, Some(&TRANSPORT)) => self.open_transport(now, from, datagram),
            _ if is_sealed(port, datagram) => self.open_signed(now, from, port, datagram),
            _ => Err(Dropped::NoKey),
        };
        opened.unwrap_or_else(|why| {
            self.count(why);
            match why {
                Dropped::NoKey => self.refused.note(now, from.address, Refusal::NoKey),
                Dropped::WrongKey => self.refused.note(now, from.address, Refusal::WrongKey),
                _ => {}
            }
            None
        })
    }

    /// Repeats handshake messages and ends old sessions.
    pub fn poll(&mut self, now: Instant) {
        if now >= self.deadline {
            self.attend_to_all(now);
        }
    }

    /// When [`poll`](Self::poll) is next needed.
    pub fn next_deadline(&self) -> Instant {
        self.deadline
    }

    /// A handshake message, to be sent as it is to [`Port::Mesh`].
    pub fn next_datagram(&mut self) -> Option<(Peer, Vec<u8>)> {
        self.outbox.pop_front()
    }

    /// A neighbour with a new session: what [`seal`](Self::seal) refused can go now.
    pub fn next_established(&mut self) -> Option<Peer> {
        self.established.pop_first()
    }

    /// The nodes that were heard lately and get no link.
    pub fn refused(&self, now: Instant) -> Vec<(IpAddr, Refusal)> {
        self.refused.list(now)
    }

    /// Datagrams dropped so far, for every reason.
    pub fn drops(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        Dropped::NAMES.into_iter().zip(self.drops)
    }

    fn open_transport<'a>(
        &mut self,
        now: Instant,
        from: Peer,
        datagram: &'a mut [u8],
    ) -> Result<Option<&'a mut [u8]>, Dropped> {
        let sealed = Sealed::parse(datagram).ok_or(Dropped::Malformed)?;
        let found = self.links.get_mut(&from).and_then(|link| {
            let mut sessions = link.sessions.iter();
            let place = sessions.position(|s| s.ours == sealed.session && now < s.expires())?;
            Some((link, place))
        });
        let Some((link, place)) = found else {
            // We may have restarted, and the sender cannot know unless we say so. Once every
            // session from before has run out, a stranger gets no answer at all.
            let answers = match self
                .links
                .get(&from)
                .is_some_and(|it| !it.sessions.is_empty())
            {
                true => self.neighbors.allows(now, from),
                false => self.stamper.memory(now) < LIFETIME && self.strangers.take(now),
            };
            if answers {
                self.send(now, from, Body::Challenge(sealed.session));
            }
            return Err(Dropped::NoSession);
        };
        let plain = link.sessions[place].open(now, sealed)?;
        if link.sessions[place].unconfirmed.is_some() {
            link.confirm(place);
            self.announce_session(from);
        }
        Ok(Some(plain).filter(|plain| !plain.is_empty()))
    }

    fn open_signed<'a>(
        &mut self,
        now: Instant,
        from: Peer,
        port: Port,
        datagram: &'a mut [u8],
    ) -> Result<Option<&'a mut [u8]>, Dropped> {
        let message = Signed::parse(datagram).ok_or(Dropped::Malformed)?;
        let local = *self
            .addresses
            .get(&from.interface)
            .ok_or(Dropped::NoSession)?;
        let envelope = Envelope {
            from: from.address,
            to: (!matches!(message.body, Body::Broadcast(_))).then_some(local),
            port,
        };
        let key = message
            .verify(&self.keys, envelope)
            .ok_or(Dropped::WrongKey)?;
        let stamp = message.stamp;
        if self.stamper.is_ours(stamp) {
            return Ok(None);
        }
        match message.body {
            Body::Broadcast(payload) => {
                let end = HEADER + payload.len();
                let passes = self.on_broadcast(now, (from, port), stamp, key, payload)?;
                return Ok(passes.then_some(&mut datagram[HEADER..end]));
            }
            Body::Challenge(session) => self.on_challenge(now, from, stamp, key, session)?,
            Body::Initiation(initiation) => self.on_initiation(now, from, stamp, initiation)?,
            Body::Response(response) => self.on_response(now, from, stamp, response)?,
        }
        Ok(None)
    }

    /// The link to `peer`, made if there is room. Whoever may have made one calls `attend`.
    fn link(&mut self, peer: Peer) -> Result<&mut Link, Dropped> {
        let full = self.links.len() >= MAX_PEERS;
        match self.links.entry(peer) {
            Entry::Vacant(_) if full => Err(Dropped::TooManyPeers),
            entry => Ok(entry.or_default()),
        }
    }

    fn attend_to_all(&mut self, now: Instant) {
        self.deadline = Instant::NEVER;
        self.drop_overdue(now);
        for peer in self.links.keys().copied().collect::<Vec<_>>() {
            self.attend(now, peer);
        }
    }

    /// Does what is due on one link, and notes when it is next due.
    fn attend(&mut self, now: Instant, peer: Peer) {
        self.drive_attempt(now, peer);
        if let Entry::Occupied(mut link) = self.links.entry(peer) {
            if link.get_mut().expire(now) {
                self.deadline = self.deadline.min(link.get().deadline());
            } else {
                link.remove();
            }
        }
    }

    fn announce_session(&mut self, peer: Peer) {
        self.established.insert(peer);
        self.refused.clear(peer.address);
    }

    fn send(&mut self, now: Instant, to: Peer, body: Body) {
        let Some(&local) = self.addresses.get(&to.interface) else {
            return;
        };
        let envelope = Envelope {
            from: local,
            to: Some(to.address),
            port: Port::Mesh,
        };
        let mut datagram = Vec::new();
        message::sign(
            &self.keys,
            envelope,
            self.stamper.issue(now),
            body,
            &mut datagram,
        );
        self.enqueue(to, datagram);
    }

    fn enqueue(&mut self, to: Peer, datagram: Vec<u8>) {
        if self.outbox.len() < MAX_OUTBOX {
            self.outbox.push_back((to, datagram));
        } else {
            self.count(Dropped::HandshakeRate);
        }
    }

    fn count(&mut self, why: Dropped) {
        self.drops[why as usize] += 1;
        let (reason, total) = (Dropped::NAMES[why as usize], self.drops[why as usize]);
        // At 1, 16, 256 and so on: a flood cannot fill the log.
        let is_milestone = total.is_power_of_two() && total.ilog2() % 4 == 0;
        if why == Dropped::TooManyPeers && is_milestone {
            tracing::warn!(
                reason,
                total,
                "refused a keyed neighbour: there are {MAX_PEERS} already"
            );
        }
    }
}
