//! `mpolsr keygen`: a new key, in a file that only its owner can read.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use crate::failure::{Exit, Failure, Outcome};
use crate::output::{print, printable};

#[derive(clap::Args)]
pub struct Args {
    /// The file to create; it must not exist
    file: PathBuf,
}

pub fn run(Args { file: path }: &Args) -> Outcome {
    let name = printable(&path.to_string_lossy());
    let mut secret = [0; 32];
    getrandom::fill(&mut secret)
        .map_err(|error| Failure::new(Exit::Host, format!("no random numbers: {error}")))?;

    // `create_new` also refuses a symbolic link, even one that leads nowhere.
    let created = File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path);
    let mut file = created.map_err(|error| {
        let cause = match error.kind() {
            ErrorKind::AlreadyExists => "it exists and is left as it is; give another name".into(),
            _ => error.to_string(),
        };
        Failure::new(Exit::BadInput, format!("cannot create {name}: {cause}"))
    })?;
    let text = mpolsr_secure::new_key_file(secret);
    if let Err(error) = file
        .write_all(text.as_bytes())
        .and_then(|()| file.sync_all())
    {
        // Half a key would only stand in the way of the next try.
        let _ = fs::remove_file(path);
        return Err(Failure::new(
            Exit::Failed,
            format!("cannot write {name}: {error}"),
        ));
    }
    print(&format!(
        "Wrote a key. Copy {name} to every node, and run each with --key-file {name}\n"
    ))
}
