//! The marks, groups and tables by which our rules know each other. docs/daemon.md lists them.

use mpolsr_linux::Mark;

/// The top four bits, and of those only values with the highest set. mwan3, Tailscale, wg-quick
/// and Mullvad use others.
const MASK: u32 = 0xf000_0000;

const fn mark(value: u32) -> Mark {
    Mark {
        value: value << MASK.trailing_zeros(),
        mask: MASK,
    }
}

pub const NO_MARK: Mark = mark(0);
/// On packets that we send on as they are.
pub const RESENT: Mark = mark(8);
/// On arriving packets with IPv4 options, which may hold a source route.
pub const OPTIONS: Mark = mark(9);
/// On our UDP datagrams.
pub const ON_LINK: Mark = arrival(0).0;
/// The marks that are left. Further interfaces share them in turn.
pub const ARRIVAL_MARKS: usize = 6;

/// The mark that a packet has while it arrives by the `nth` mesh interface, and the table in which a
/// firewall then finds the way back on that interface.
pub const fn arrival(nth: usize) -> (Mark, u32) {
    let slot = (nth % ARRIVAL_MARKS) as u32;
    let table = if slot == 0 {
        ON_LINK_TABLE
    } else {
        PLAIN_TABLE + slot
    };
    (mark(10 + slot), table)
}

/// The priority 698:0 of the packets that have [`RESENT`]. It outlasts a rule that overwrites marks.
pub const RESENT_PRIORITY: u32 = 698 << 16;
/// The priority 698:1 of multicast that the kernel hands back to this host's own members.
pub const LOOPED_PRIORITY: u32 = RESENT_PRIORITY + 1;

/// Rules that name a group and no interface do nothing in a saved ruleset while no daemon runs.
pub const MESH_GROUP: u32 = 698;
pub const TUN_GROUP: u32 = 699;

/// Sends everything into the TUN device.
pub const TUN_TABLE: u32 = 698;
/// Has every address on every mesh link.
pub const ON_LINK_TABLE: u32 = 699;
/// No rule consults it.
pub const JOURNAL_TABLE: u32 = 700;
/// Has the next hops that olsrd would install.
pub const PLAIN_TABLE: u32 = 701;
