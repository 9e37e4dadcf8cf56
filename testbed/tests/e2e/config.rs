//! `keygen`, `config check` and `config import`, as a user runs them.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use crate::harness::{mpolsr, stdout};

fn succeeds(directory: &Path, args: &[&str]) -> String {
    stdout(mpolsr(args).current_dir(directory).output().unwrap())
}

/// The one line that a command prints when it refuses its input.
fn refuses(directory: &Path, args: &[&str]) -> String {
    let output = mpolsr(args).current_dir(directory).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(
        (output.status.code(), message.lines().count()),
        (Some(2), 1),
        "{message}"
    );
    assert!(output.stdout.is_empty());
    message
}

#[test]
fn keygen_writes_a_private_new_key_and_never_overwrites() {
    let directory = tempfile::tempdir().unwrap();
    let here = directory.path();
    let said = succeeds(here, &["keygen", "a"]) + &succeeds(here, &["keygen", "b"]);
    let [first, second] = ["a", "b"].map(|name| fs::read_to_string(here.join(name)).unwrap());
    assert_ne!(first, second);
    assert_eq!(
        here.join("a").metadata().unwrap().permissions().mode() & 0o077,
        0
    );

    symlink("nowhere", here.join("link")).unwrap();
    for name in ["a", "link"] {
        assert!(refuses(here, &["keygen", name]).contains("it exists"));
    }
    assert_eq!(fs::read_to_string(here.join("a")).unwrap(), first);

    let mistaken = refuses(here, &["config", "check", "a"]);
    assert!(!(said + &mistaken).contains(&first.lines().last().unwrap()[..16]));
}

#[test]
fn check_reads_the_key_file_too() {
    let directory = tempfile::tempdir().unwrap();
    let here = directory.path();
    fs::write(
        here.join("c.toml"),
        "\u{feff}paths = 5\r\nkey-file = 'k'\r\n",
    )
    .unwrap();
    assert!(refuses(here, &["config", "check", "c.toml"]).contains("key-file k: cannot read it"));
    succeeds(here, &["keygen", "k"]);
    assert!(succeeds(here, &["config", "check", "c.toml"]).contains("paths = 5"));
}

#[test]
fn an_imported_file_passes_the_check_and_a_bad_one_gets_its_line() {
    let directory = tempfile::tempdir().unwrap();
    let here = directory.path();
    fs::write(
        here.join("olsrd.conf"),
        "Interface \"wlan0\" {}\nOlsrPort 1\n",
    )
    .unwrap();
    let converted = succeeds(here, &["config", "import", "olsrd.conf"]);
    assert!(converted.contains("line 2: OlsrPort"));
    fs::write(here.join("c.toml"), converted).unwrap();
    assert!(succeeds(here, &["config", "check", "c.toml"]).contains("interfaces = [\"wlan0\"]"));

    fs::write(here.join("olsrd.conf"), "\nInterface wlan0").unwrap();
    assert!(refuses(here, &["config", "import", "olsrd.conf"]).contains("olsrd.conf: line 2: "));
}
