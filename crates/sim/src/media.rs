//! All that carries a scenario's frames: a radio for each channel, and ideal links for the rest.

use std::collections::BTreeMap;

use fastrand::Rng;
use mpolsr_scenario::{Scenario, Segment};
use mpolsr_wire::Instant;

use crate::arp::Resolver;
use crate::ideal::IdealLinks;
use crate::medium::{Frame, Medium, Notice};
use crate::radio::Channel;
use crate::space::Space;

pub(crate) struct Media {
    channels: BTreeMap<Segment, Box<dyn Medium>>,
    links: IdealLinks,
}

impl Media {
    pub fn new(scenario: &Scenario, rng: &Rng) -> Self {
        let mut seeds = rng.clone();
        let mut streams =
            std::iter::once(rng.clone()).chain(std::iter::repeat_with(|| seeds.fork()));
        let mut stream = || streams.next().expect("they never end");
        let mut channels = BTreeMap::new();
        if let Some(radio) = scenario.radio {
            for segment in scenario.channels() {
                let channel = Channel::new(radio, segment, scenario.nodes.len(), stream());
                let medium: Box<dyn Medium> = match radio.is_classic() {
                    true => Box::new(channel),
                    false => Box::new(Resolver::new(channel, segment, stream())),
                };
                channels.insert(segment, medium);
            }
        }
        Self {
            channels,
            links: IdealLinks::new(stream()),
        }
    }
}

impl Medium for Media {
    fn send(&mut self, now: Instant, frame: Frame, space: &mut Space, out: &mut Vec<Notice>) {
        match self.channels.get_mut(&frame.packet.segment) {
            Some(channel) => channel.send(now, frame, space, out),
            None => self.links.send(now, frame, space, out),
        }
    }

    fn next_time(&self) -> Instant {
        let channels = self.channels.values().map(|channel| channel.next_time());
        channels.fold(self.links.next_time(), Instant::min)
    }

    fn step(&mut self, space: &mut Space, out: &mut Vec<Notice>) {
        match self
            .channels
            .values_mut()
            .min_by_key(|channel| channel.next_time())
        {
            Some(channel) if channel.next_time() <= self.links.next_time() => {
                channel.step(space, out)
            }
            _ => self.links.step(space, out),
        }
    }
}
