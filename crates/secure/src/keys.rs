//! The shared keys of a mesh, and the file that holds them.

use std::fmt;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;

use mpolsr_text::{FileError, LineError, printable, read_file};
use ring::{hkdf, hmac};

use crate::wipe::wiping;

/// Keys in use at once. A rotation needs two.
pub(crate) const MAX_KEYS: usize = 4;
const MAX_FILE_BYTES: u64 = 64 << 10;

/// Names a key in a handshake without revealing it.
pub(crate) type KeyId = [u8; 4];

/// What is derived from one secret. The secret itself is not kept.
#[derive(Clone)]
pub(crate) struct Key {
    pub id: KeyId,
    pub psk: [u8; 32],
    pub mac: hmac::Key,
}

impl Key {
    fn derive(secret: &[u8; 32]) -> Self {
        let root = hkdf::Salt::new(hkdf::HKDF_SHA256, b"mpolsr key 1").extract(secret);
        let expand = |purpose: &[u8]| {
            let mut bytes = [0; 32];
            root.expand(&[purpose], hkdf::HKDF_SHA256)
                .and_then(|output| output.fill(&mut bytes))
                .expect("one block is within HKDF's limit");
            bytes
        };
        let [a, b, c, d, ..] = expand(b"id");
        Self {
            id: [a, b, c, d],
            psk: expand(b"psk"),
            mac: hmac::Key::new(hmac::HMAC_SHA256, &expand(b"mac")),
        }
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.psk == other.psk
    }
}

/// One to four keys. Two nodes mesh when they have any key in common. Clones share one copy.
#[derive(Clone, PartialEq)]
pub struct Keys(Arc<[Key]>);

impl Keys {
    /// A single key.
    pub fn from_secret(secret: [u8; 32]) -> Self {
        wiping(|| Self([Key::derive(&secret)].into()))
    }

    /// Reads a key file, and logs a warning if every user of the host may read it.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, FileError> {
        let path = path.as_ref();
        let text = wiping(|| read_file(path, MAX_FILE_BYTES))?;
        let keys = Self::parse(&text).map_err(|error| error.in_file(path))?;
        if let Some(warning) = Self::exposure(path) {
            tracing::warn!("{warning}");
        }
        Ok(keys)
    }

    /// A warning with its remedy, if every user of the host may read or write the file.
    pub fn exposure(path: &Path) -> Option<String> {
        let mode = path.metadata().ok()?.permissions().mode();
        let name = printable(&path.to_string_lossy());
        (mode & 0o006 != 0).then(|| format!("{name} is open to all users; run: chmod 600 {name}"))
    }

    /// Parses a key file: 64 hexadecimal digits on each line, and `#` comments.
    /// No error repeats any of the text.
    pub fn parse(text: &str) -> Result<Self, LineError> {
        wiping(|| Self::parse_lines(text))
    }

    fn parse_lines(text: &str) -> Result<Self, LineError> {
        let mut keys = Vec::new();
        for (line, content) in (1..).zip(text.lines()) {
            let fault = |message| LineError { line, message };
            let digits = content.split('#').next().unwrap_or_default().trim();
            if digits.is_empty() {
                continue;
            }
            let key = Key::derive(&parse_secret(digits).map_err(fault)?);
            if !keys.contains(&key) {
                keys.push(key);
            }
            if keys.len() > MAX_KEYS {
                return Err(fault(format!(
                    "more than {MAX_KEYS} keys; remove the oldest"
                )));
            }
        }
        if keys.is_empty() {
            let message = "the file holds no key; make one with `mpolsr keygen FILE`";
            return Err(LineError::at(text, 0, message));
        }
        Ok(Self(keys.into()))
    }

    /// How many different keys there are.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// The last key of the file first: that is where a new one is appended.
    pub(crate) fn newest_first(&self) -> impl Iterator<Item = &Key> {
        self.0.iter().rev()
    }

    pub(crate) fn get(&self, id: KeyId) -> Option<&Key> {
        self.0.iter().find(|key| key.id == id)
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Keys({} hidden)", self.count())
    }
}

/// The text of a key file that holds `secret`.
pub fn new_key_file(secret: [u8; 32]) -> String {
    let digits: String = secret.iter().map(|byte| format!("{byte:02x}")).collect();
    format!("# mpolsr mesh key: keep it secret, and copy it to every node\n{digits}\n")
}

fn parse_secret(digits: &str) -> Result<[u8; 32], String> {
    let nibbles: Option<Vec<u32>> = digits.chars().map(|digit| digit.to_digit(16)).collect();
    let fault = match nibbles {
        Some(nibbles) if nibbles.len() == 64 => {
            let byte = |at: usize| (nibbles[2 * at] << 4 | nibbles[2 * at + 1]) as u8;
            return Ok(std::array::from_fn(byte));
        }
        Some(nibbles) => format!("has {}", nibbles.len()),
        None => "has other characters".into(),
    };
    Err(format!(
        "a key is 64 hexadecimal digits and this line {fault}; \
         copy the file again, or make one with `mpolsr keygen FILE`"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_written_key_reads_back_in_either_case() {
        let text = new_key_file([0xab; 32]);
        for text in [text.clone(), text.to_uppercase(), text.repeat(9)] {
            assert_eq!(Keys::parse(&text), Ok(Keys::from_secret([0xab; 32])));
        }
        assert_ne!(Keys::parse(&text), Ok(Keys::from_secret([0xba; 32])));
    }

    #[test]
    fn errors_and_debug_output_show_nothing_of_a_key() {
        let cut = Keys::parse(&format!("\n{}", "5a".repeat(31))).unwrap_err();
        assert_eq!(cut.line, 2);
        assert!(cut.message.contains("has 62") && !cut.message.contains("5a"));
        assert_eq!(
            format!("{:?}", Keys::from_secret([7; 32])),
            "Keys(1 hidden)"
        );
    }

    #[test]
    fn no_key_and_too_many_are_refused() {
        assert!(Keys::parse("# nothing\n").is_err());
        let five: String = (0..5).map(|n| new_key_file([n; 32])).collect();
        assert_eq!(Keys::parse(&five).unwrap_err().line, 10);
    }
}
