//! Hashes by which neighbours compare their topologies. They are part of the wire format.

use std::net::IpAddr;

use super::origin::Origin;

/// The finaliser of SplitMix64.
fn mix(mut value: u64) -> u64 {
    value = (value ^ value >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    value = (value ^ value >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    value ^ value >> 31
}

fn of_address(address: IpAddr) -> u64 {
    let bits = match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    };
    mix(mix((bits >> 64) as u64) ^ bits as u64)
}

/// The ANSN stands for the content. The counts show a part of a round that went missing.
pub(super) fn of_origin(node: IpAddr, origin: &Origin) -> u32 {
    origin.version.map_or(0, |version| {
        let fields = [
            version.ansn,
            origin.current_edges().count() as u16,
            origin.announcements() as u16,
            origin.marker.is_some().into(),
        ];
        let packed = fields
            .iter()
            .fold(0, |packed, &field| packed << 16 | u64::from(field));
        mix(of_address(node) ^ packed) as u32
    })
}

pub(super) fn bucket_of(node: IpAddr, buckets: usize) -> usize {
    (of_address(node) % buckets as u64) as usize
}
