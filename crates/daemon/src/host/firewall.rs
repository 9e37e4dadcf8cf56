//! Keeps our nftables table in the kernel, whoever flushes or reloads the ruleset.

use std::collections::BTreeMap;
use std::io;

use mpolsr_linux::Family;
use mpolsr_linux::nftables::{Chain, Listing, Nftables};

use super::ruleset::label;

#[derive(Default)]
pub struct Firewall {
    /// Opened when it is first needed.
    nftables: Option<Nftables>,
    /// What the kernel has accepted.
    chains: Vec<Chain>,
    /// That table, when it was last seen whole.
    listing: Listing,
    /// What the tables before it had counted.
    earlier: BTreeMap<String, u64>,
}

impl Firewall {
    /// Has the table be `chains`. If that fails, it stays as it was.
    pub fn set(&mut self, chains: Vec<Chain>) -> io::Result<()> {
        if self.read_back()? && chains == self.chains {
            return Ok(());
        }
        self.nftables()?.replace(&chains)?;
        self.chains = chains;
        let fresh = self.nftables()?.list()?;
        for (label, count) in std::mem::replace(&mut self.listing, fresh).counts {
            *self.earlier.entry(label).or_default() += count;
        }
        Ok(())
    }

    /// Writes the table again if another program has changed it.
    pub fn mend(&mut self) -> io::Result<()> {
        self.set(self.chains.clone())
    }

    /// The packets of `family` that the rules have dropped for a `reason`, as last seen.
    pub fn drops(&self, reason: &str, family: Family) -> u64 {
        let label = label(reason, family);
        let present = self.listing.counts.iter().filter(|(it, _)| *it == label);
        present
            .map(|(_, count)| count)
            .chain(self.earlier.get(&label))
            .sum()
    }

    /// Reads the table, and says whether it is as it was written. Then its counts are taken too,
    /// as they are not those of a saved copy.
    pub fn read_back(&mut self) -> io::Result<bool> {
        let listing = self.nftables()?.list()?;
        // A table that was flushed just after it was written has never been seen.
        let is_whole = listing.identity == self.listing.identity
            && listing.identity.is_empty() == self.chains.is_empty();
        if is_whole {
            self.listing = listing;
        }
        Ok(is_whole)
    }

    fn nftables(&mut self) -> io::Result<&mut Nftables> {
        let nftables = self.nftables.take().map_or_else(Nftables::open, Ok)?;
        Ok(self.nftables.insert(nftables))
    }
}
