//! Reading a text file of bounded size.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::message::without_keys;
use crate::{LineError, Size, decode, printable};

/// Why a file could not be used. Each message begins with the file's name.
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    /// The system would not read it.
    #[error("{}: cannot read it: {cause}", shown(path))]
    Unreadable {
        /// The file.
        path: PathBuf,
        /// The system's answer.
        cause: io::Error,
    },
    /// It is larger than any file of its kind should be.
    #[error(
        "{}: larger than the limit of {limit}; is it the right file?",
        shown(path)
    )]
    TooLarge {
        /// The file.
        path: PathBuf,
        /// The most that is read.
        limit: Size,
    },
    /// Something in it is wrong.
    #[error("{}: {cause}", shown(path))]
    Invalid {
        /// The file.
        path: PathBuf,
        /// The line and what is wrong there.
        cause: LineError,
    },
}

impl LineError {
    /// Names the file that the line is in.
    pub fn in_file(self, path: impl AsRef<Path>) -> FileError {
        FileError::Invalid {
            path: path.as_ref().into(),
            cause: self,
        }
    }
}

/// Reads and [`decode`]s a file of at most `limit` bytes. It may be a pipe or a device.
pub fn read_file(path: impl AsRef<Path>, limit: u64) -> Result<String, FileError> {
    let path = path.as_ref();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit.saturating_add(1)).read_to_end(&mut bytes))
        .map_err(|cause| FileError::Unreadable {
            path: path.into(),
            cause,
        })?;
    if bytes.len() as u64 > limit {
        return Err(FileError::TooLarge {
            path: path.into(),
            limit: Size(limit),
        });
    }
    decode(&bytes).map_err(|error| error.in_file(path))
}

fn shown(path: &Path) -> String {
    let name = path.to_string_lossy();
    printable(&if path.exists() {
        name.into()
    } else {
        without_keys(&name)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_endless_file_stops_at_the_limit() {
        assert_eq!(
            read_file("/dev/zero", 4096).unwrap_err().to_string(),
            "/dev/zero: larger than the limit of 4KiB; is it the right file?"
        );
    }

    #[test]
    fn a_directory_is_named_as_such() {
        let message = read_file("/", 4096).unwrap_err().to_string();
        assert!(message.starts_with("/: cannot read it: Is a directory"));
    }
}
