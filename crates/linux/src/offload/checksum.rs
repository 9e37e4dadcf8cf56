//! The Internet checksum (RFC 1071) at the speed of the vector unit.

const LANES: usize = 16;
const BLOCK: usize = LANES * 4;

/// The one's complement sum of `start` and of `bytes` as big-endian 16-bit words.
/// `bytes` is at most one IP packet long.
#[inline]
pub fn sum(bytes: &[u8], start: u32) -> u16 {
    let (blocks, rest) = bytes.as_chunks::<BLOCK>();
    let (words, rest) = rest.as_chunks::<4>();
    let mut last = [0; 4];
    last.iter_mut().zip(rest).for_each(|(to, from)| *to = *from);
    // The sum is the same in either byte order but for a swap at the end (RFC 1071, 2.B).
    let mut total = if blocks.is_empty() {
        0
    } else {
        sum_blocks(blocks)
    };
    for word in words.iter().chain([&last]) {
        total += u64::from(u32::from_ne_bytes(*word));
    }
    fold(u64::from(u16::from_be(fold(total))) + u64::from(start))
}

fn fold(total: u64) -> u16 {
    let total = (total >> 32) + (total & 0xffff_ffff);
    let total = (total >> 16) + (total & 0xffff);
    let total = (total >> 16) + (total & 0xffff);
    ((total >> 16) + total) as u16
}

#[allow(unsafe_code)]
fn sum_blocks(blocks: &[[u8; BLOCK]]) -> u64 {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2(blocks: &[[u8; BLOCK]]) -> u64 {
            sum_lanes(blocks)
        }
        // SAFETY: this processor has AVX2.
        return unsafe { with_avx2(blocks) };
    }
    sum_lanes(blocks)
}

/// Written so that the compiler vectorises it. Each lane adds whole words and lets them
/// wrap; the sum of their high halves, kept beside it, recovers the sum of the low ones.
#[inline(always)]
fn sum_lanes(blocks: &[[u8; BLOCK]]) -> u64 {
    let mut whole = [0u32; LANES];
    let mut high = [0u32; LANES];
    for block in blocks {
        for (lane, word) in block.as_chunks::<4>().0.iter().enumerate() {
            let word = u32::from_ne_bytes(*word);
            whole[lane] = whole[lane].wrapping_add(word);
            high[lane] = high[lane].wrapping_add(word >> 16);
        }
    }
    let halves = |lane: usize| whole[lane].wrapping_sub(high[lane] << 16) + high[lane];
    (0..LANES).map(|lane| u64::from(halves(lane))).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn naive(bytes: &[u8], start: u32) -> u16 {
        let word = |pair: &[u8]| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0));
        let mut total = bytes.chunks(2).map(word).sum::<u64>() + u64::from(start);
        while total > 0xffff {
            total = (total >> 16) + (total & 0xffff);
        }
        total as u16
    }

    #[test]
    fn the_example_of_rfc_1071() {
        assert_eq!(
            sum(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7], 0),
            0xddf2
        );
    }

    #[test]
    fn agrees_with_the_naive_sum_at_every_length_and_alignment() {
        let mut random = fastrand::Rng::with_seed(1);
        let noise: Vec<u8> = (0..65_600).map(|_| random.u8(..)).collect();
        for bytes in [noise, vec![0xff; 65_600], vec![0; 65_600]] {
            for length in (0..300).chain([1448, 65_535, 65_575]) {
                let bytes = &bytes[random.usize(..8)..][..length];
                for start in [0, random.u32(..)] {
                    assert_eq!(sum(bytes, start), naive(bytes, start), "{length} bytes");
                }
            }
        }
    }
}
