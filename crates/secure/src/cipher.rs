//! The two ciphers of a session, and how its ends agree on one.

use ring::aead::{AES_256_GCM, Algorithm, CHACHA20_POLY1305, Nonce};

/// In an initiation: the sender knows ChaCha20-Poly1305, and would rather use it.
const KNOWS_CHACHA: u8 = 1;
const WANTS_CHACHA: u8 = 2;
/// In a response: the session uses it.
const USES_CHACHA: u8 = 1;

/// What encrypts a session's datagrams. ChaCha20-Poly1305 is used if both ends know it and either
/// asks for it: without instructions for AES it is several times as fast, and with them not much
/// slower.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cipher {
    /// AES-256-GCM, which every release knows.
    AesGcm,
    /// ChaCha20-Poly1305 (RFC 8439).
    ChaChaPoly,
}

impl Cipher {
    /// The faster one on this processor.
    pub fn fastest() -> Self {
        match has_aes_instructions() {
            true => Self::AesGcm,
            false => Self::ChaChaPoly,
        }
    }

    /// Its name in settings and tables.
    pub const fn name(self) -> &'static str {
        match self {
            Self::AesGcm => "aes-gcm",
            Self::ChaChaPoly => "chacha20-poly1305",
        }
    }

    /// The flags of an initiation from a node that asks for this one.
    pub(crate) fn offer(self) -> u8 {
        match self {
            Self::AesGcm => KNOWS_CHACHA,
            Self::ChaChaPoly => KNOWS_CHACHA | WANTS_CHACHA,
        }
    }

    /// The flags with which a node that asks for this one responds to an `offer`.
    pub(crate) fn answer(self, offer: u8) -> u8 {
        let is_wanted = (offer | self.offer()) & WANTS_CHACHA != 0;
        USES_CHACHA * u8::from(offer & KNOWS_CHACHA != 0 && is_wanted)
    }

    pub(crate) fn of_answer(flags: u8) -> Self {
        match flags & USES_CHACHA {
            0 => Self::AesGcm,
            _ => Self::ChaChaPoly,
        }
    }

    pub(crate) fn algorithm(self) -> &'static Algorithm {
        match self {
            Self::AesGcm => &AES_256_GCM,
            Self::ChaChaPoly => &CHACHA20_POLY1305,
        }
    }

    /// As Noise has it (sections 12.3 and 12.4): 32 zero bits, then the counter in 64.
    pub(crate) fn nonce(self, counter: u32) -> Nonce {
        let mut nonce = [0; 12];
        nonce[4..].copy_from_slice(&match self {
            Self::AesGcm => u64::from(counter).to_be_bytes(),
            Self::ChaChaPoly => u64::from(counter).to_le_bytes(),
        });
        Nonce::assume_unique_for_key(nonce)
    }
}

/// ring uses them on these architectures alone.
fn has_aes_instructions() -> bool {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    return is_x86_feature_detected!("aes") && is_x86_feature_detected!("pclmulqdq");
    #[cfg(target_arch = "aarch64")]
    return std::arch::is_aarch64_feature_detected!("aes");
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")))]
    false
}
