//! The event queue of virtual time.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use mpolsr_wire::Instant;

/// Events in order of time. Those of one instant come out in the order that they went in,
/// which makes a run depend on nothing but its seed.
pub(crate) struct Agenda<E> {
    heap: BinaryHeap<Entry<E>>,
    added: u64,
}

struct Entry<E> {
    /// The time in the upper half and the order of arrival in the lower: one comparison.
    key: u128,
    event: E,
}

impl<E> Entry<E> {
    fn time(&self) -> Instant {
        Instant::from_nanos((self.key >> 64) as u64)
    }
}

impl<E> Agenda<E> {
    pub fn new() -> Self {
        Self {
            heap: BinaryHeap::new(),
            added: 0,
        }
    }

    pub fn add(&mut self, at: Instant, event: E) {
        self.added += 1;
        let key = u128::from(at.as_nanos()) << 64 | u128::from(self.added);
        self.heap.push(Entry { key, event });
    }

    pub fn next_time(&self) -> Instant {
        self.heap.peek().map_or(Instant::NEVER, Entry::time)
    }

    pub fn pop(&mut self) -> Option<(Instant, E)> {
        self.heap.pop().map(|entry| (entry.time(), entry.event))
    }
}

impl<E> Ord for Entry<E> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.key.cmp(&self.key)
    }
}

impl<E> PartialOrd for Entry<E> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<E> PartialEq for Entry<E> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<E> Eq for Entry<E> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn orders_by_time_and_then_by_arrival() {
        let mut agenda = Agenda::new();
        for (nanos, name) in [(5, 'c'), (1, 'a'), (5, 'd'), (1, 'b'), (5, 'e')] {
            agenda.add(Instant::from_nanos(nanos), name);
        }
        let order: String = std::iter::from_fn(|| agenda.pop())
            .map(|(_, name)| name)
            .collect();
        assert_eq!(order, "abcde");
        assert_eq!(agenda.next_time(), Instant::NEVER);
    }
}
