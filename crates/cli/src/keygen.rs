//! `mpolsr keygen`: a new key, in a file that only its owner can read.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use crate::failure::{Exit, Failure, Outcome};
use crate::output::{print, printable};

#[derive(clap::Args)]
pub struct Args {
    /// The file to create; it must not exist
    file: PathBuf,
    /// Ask for a passphrase, and write the key that `mpolsr join NAME` derives from it
    #[cfg(feature = "join")]
    #[arg(long, alias = "name", value_name = "NAME", value_parser = crate::passphrase::mesh_name)]
    mesh: Option<String>,
    /// Read that passphrase from this file
    #[cfg(feature = "join")]
    #[arg(long, value_name = "FILE", requires = "mesh")]
    passphrase_file: Option<PathBuf>,
}

impl Args {
    fn secret(&self) -> Result<[u8; 32], Failure> {
        #[cfg(feature = "join")]
        if let Some(name) = &self.mesh {
            return crate::passphrase::secret(name, self.passphrase_file.as_deref());
        }
        let mut secret = [0; 32];
        getrandom::fill(&mut secret)
            .map_err(|error| Failure::new(Exit::Host, format!("no random numbers: {error}")))?;
        Ok(secret)
    }
}

pub fn run(args: &Args) -> Outcome {
    write(&args.file, args.secret()?)?;
    let name = printable(&args.file.to_string_lossy());
    print(&format!(
        "Wrote a key. Copy {name} to every node, and run each with --key-file {name}\n"
    ))
}

pub fn write(path: &Path, secret: [u8; 32]) -> Outcome {
    let name = printable(&path.to_string_lossy());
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
    Ok(())
}
