//! The key that follows from a mesh's name and its passphrase.

use std::io::{self, BufRead, IsTerminal, Read, Write};
use std::path::Path;

use argon2::{Algorithm, Argon2, Params, Version};
use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};
use unicode_normalization::UnicodeNormalization;

use crate::failure::{Exit, Failure};
use crate::output::{printable, remark};

const MAX_BYTES: u64 = 4096;
/// That of an SSID.
const MAX_NAME_BYTES: usize = 32;
/// The least that WPA takes.
const SHORTEST_ADVISED: usize = 8;

/// Reads a mesh's name. Keyboards compose an accented letter in different ways, which must not matter.
pub fn mesh_name(text: &str) -> Result<String, String> {
    let name: String = text.nfc().collect();
    match (1..=MAX_NAME_BYTES).contains(&name.len()) && printable(&name) == name {
        true => Ok(name),
        false => Err(format!(
            "a mesh's name is 1 to {MAX_NAME_BYTES} bytes of visible text"
        )),
    }
}

/// The secret of the key, from the passphrase in `file` or else from one that it asks for.
pub fn secret(name: &str, file: Option<&Path>) -> Result<[u8; 32], Failure> {
    let bad = |cause: &dyn std::fmt::Display| Failure::new(Exit::BadInput, cause);
    // It fails only where a process cannot be dumped anyway.
    let _ = mpolsr_linux::memory::guard_secrets();
    let (text, source) = match file {
        Some(path) => (
            mpolsr_text::read_file(path, MAX_BYTES).map_err(|error| bad(&error))?,
            printable(&path.to_string_lossy()),
        ),
        None => (
            ask(name).map_err(|error| bad(&format!("cannot read a passphrase: {error}")))?,
            "the input".into(),
        ),
    };
    let passphrase = text.trim();
    if passphrase.is_empty() {
        let remedy = "type one, or name a file that has one with --passphrase-file";
        return Err(bad(&format!("{source} holds no passphrase; {remedy}")));
    }
    if passphrase.lines().count() > 1 {
        return Err(bad(&format!(
            "{source} has several lines; a passphrase is one"
        )));
    }
    // As in RFC 8265 section 4.2, a space of any kind is the plain one.
    let passphrase = &passphrase.replace(char::is_whitespace, " ");
    if passphrase.contains(char::is_control) {
        return Err(bad(&format!(
            "{source} has a control character; type the passphrase again"
        )));
    }
    if passphrase.chars().count() < SHORTEST_ADVISED {
        remark("so short a passphrase can be guessed from a recording; use four or more words");
    }
    let secret = derive(name, passphrase);
    mpolsr_secure::wipe_stack();
    secret.map_err(|error| Failure::new(Exit::Failed, format!("cannot derive the key: {error}")))
}

fn ask(name: &str) -> io::Result<String> {
    let (input, mut line) = (io::stdin(), String::new());
    let modes = input.is_terminal().then(|| tcgetattr(&input)).transpose()?;
    if let Some(mut quiet) = modes.clone() {
        quiet.local_modes = (quiet.local_modes - LocalModes::ECHO) | LocalModes::ECHONL;
        tcsetattr(&input, OptionalActions::Now, &quiet)?;
        write!(io::stderr(), "Passphrase for {name}: ")?;
    }
    let outcome = input.lock().take(MAX_BYTES).read_line(&mut line);
    if let Some(modes) = modes {
        tcsetattr(&input, OptionalActions::Now, &modes)?;
    }
    outcome.map(|_| line)
}

/// Argon2id with the second recommended parameters of RFC 9106 section 4.
fn derive(name: &str, passphrase: &str) -> argon2::Result<[u8; 32]> {
    let argon2 = Argon2::new(
        Algorithm::Argon2id,
        Version::V0x13,
        Params::new(64 << 10, 3, 4, None)?,
    );
    let (passphrase, salt) = (
        String::from_iter(passphrase.nfc()),
        format!("mpolsr mesh 1 {name}"),
    );
    let mut secret = [0; 32];
    argon2.hash_password_into(passphrase.as_bytes(), salt.as_bytes(), &mut secret)?;
    Ok(secret)
}
