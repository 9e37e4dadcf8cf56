//! Compiles air.cc against the host's ns-3, once for each version of either.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use ring::digest::{SHA256, digest};

use crate::error::{Context, Error, Result};
use crate::process::find_tool;
use crate::wait::lock;

const SOURCE: &str = include_str!("air.cc");
const MODULES: [&str; 5] = ["wifi", "propagation", "mobility", "network", "core"];
/// Only root writes here, and only root runs what is here.
const CACHE: &str = "/var/cache/mpolsr";

/// The compiler, and the library that it would link.
pub(crate) fn find_ns3() -> Result<(PathBuf, PathBuf)> {
    let found = find_tool("g++").ok().and_then(|compiler| {
        let asked = Command::new(&compiler)
            .arg("-print-file-name=libns3-wifi.so")
            .output();
        let library = String::from_utf8(asked.ok()?.stdout).ok()?;
        let library = Path::new(library.trim());
        Some((
            compiler,
            library
                .canonicalize()
                .ok()
                .filter(|_| library.is_absolute())?,
        ))
    });
    found.ok_or_else(|| {
        Error::Host(
            "Wi-Fi in the lab needs ns-3 (Debian and Ubuntu: apt-get install libns3-dev g++)"
                .into(),
        )
    })
}

/// The program. It goes to `scratch` if the cache cannot be written.
pub(super) fn build(scratch: &Path) -> Result<PathBuf> {
    static COMPILING: Mutex<()> = Mutex::new(());
    let _alone = lock(&COMPILING);
    let (compiler, library) = find_ns3()?;
    let changed = library.metadata().to("look at ns-3")?.mtime();
    let version = digest(&SHA256, format!("{SOURCE}{library:?}{changed}").as_bytes());
    let tag: String = version.as_ref()[..8]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    let name = format!("air-{tag}");
    if let Some(built) = [Path::new(CACHE), scratch]
        .iter()
        .map(|place| place.join(&name))
        .find(|file| file.is_file())
    {
        return Ok(built);
    }
    let workshop = fs::create_dir_all(CACHE)
        .and_then(|()| tempfile::tempdir_in(CACHE))
        .or_else(|_| tempfile::tempdir_in(scratch))
        .to("make a directory to compile in")?;
    let (source, program) = (workshop.path().join("air.cc"), workshop.path().join("air"));
    fs::write(&source, SOURCE).to("write the Wi-Fi model")?;
    let compile = |standard: &str| {
        Command::new(&compiler)
            .args([standard, "-O1", "-o"])
            .args([&program, &source])
            .args(MODULES.map(|module| format!("-lns3-{module}")))
            .output()
            .to("run g++")
    };
    // The headers of 3.37 are not valid C++20, and those of later releases need it.
    let output = match compile("-std=c++17")? {
        failed if !failed.status.success() => compile("-std=c++20")?,
        compiled => compiled,
    };
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        let cause = said
            .lines()
            .find(|line| line.contains("error"))
            .unwrap_or_default();
        return Err(Error::Host(format!(
            "the Wi-Fi model does not compile against {} (it is written for ns-3 3.37): {cause}",
            library.display()
        )));
    }
    let kept = workshop.path().with_file_name(name);
    fs::rename(program, &kept).to("keep the Wi-Fi model")?;
    Ok(kept)
}
