//! The Internet checksum (RFC 1071) at the speed of the vector unit.

/// Fewer words than this are a header, which is not worth the call.
const SHORT: usize = 16;

/// The one's complement sum of `start` and of `bytes` as big-endian 16-bit words.
/// `bytes` is at most one IP packet long.
#[inline]
pub fn sum(bytes: &[u8], start: u32) -> u16 {
    let (words, rest) = bytes.as_chunks::<4>();
    let last = std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
    let total = if words.len() < SHORT {
        add_halves(words)
    } else {
        add_many(words)
    };
    // The sum is the same in either byte order but for a swap at the end (RFC 1071, 2.B).
    let total = u16::from_be(fold(total + add_halves(&[last])));
    fold(u32::from(total) + u32::from(fold(start)))
}

fn fold(total: u32) -> u16 {
    let total = (total >> 16) + (total & 0xffff);
    ((total >> 16) + total) as u16
}

#[allow(unsafe_code)]
fn add_many(words: &[[u8; 4]]) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2(words: &[[u8; 4]]) -> u32 {
            add_halves(words)
        }
        // SAFETY: this processor has AVX2.
        return unsafe { with_avx2(words) };
    }
    add_halves(words)
}

/// One flat loop, which the compiler vectorises. It adds whole words and lets them wrap;
/// the sum of their high halves, kept beside it, recovers the sum of the low ones.
#[inline(always)]
fn add_halves(words: &[[u8; 4]]) -> u32 {
    let (mut whole, mut high) = (0u32, 0u32);
    for word in words {
        let word = u32::from_ne_bytes(*word);
        whole = whole.wrapping_add(word);
        high = high.wrapping_add(word >> 16);
    }
    whole.wrapping_sub(high << 16) + high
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
