//! Flows that other programs send: UFTP, and any shell command.

use std::fs::{self, File};
use std::process::Command;
use std::time::{Duration, Instant};

use super::tcp::{checksum, write_random};
use super::{Ends, Figures};
use crate::error::{Context, Error, Result};
use crate::process::{find_tool, path_with};
use crate::wait::sleep;

/// How much of a command's output a report keeps.
const KEPT_OUTPUT: usize = 64 << 10;
/// We cannot tell when an arbitrary server is ready.
const SERVER_HEAD_START: Duration = Duration::from_millis(300);

/// One sender's file for the receivers of `all`: by unicast for one, and to UFTP's default group for more.
/// The figures are those of the worst copy. Also gives the NAKs: how often a block was named as missing.
pub(super) fn uftp(all: &[Ends], size: u64, rate: u64) -> Result<(Figures, u64)> {
    let ends = &all[0];
    let directory =
        tempfile::tempdir_in(ends.sender.sandbox().directory()).to("make a directory for UFTP")?;
    let original = directory.path().join("file");
    let sent = File::create(&original)
        .and_then(|mut file| write_random(&mut file, size))
        .to("write the file to send")?;

    let port = ends.lab.unused_port();
    let shared = ["-p", &port.to_string(), "-B", "4000000"].map(String::from);
    let ids = Vec::from_iter((1..=all.len()).map(|id| format!("{id:#010x}")));
    let mut servers = Vec::new();
    for (ends, id) in all.iter().zip(&ids) {
        let inbox = directory.path().join(id);
        fs::create_dir(&inbox).to("make a directory for UFTP")?;
        let mut server = ends.receiver.spawn(
            Command::new(find_tool("uftpd")?)
                .args(&shared)
                .args(["-I", ends.interfaces[1]])
                .args(["-U", id, "-d", "-t", "-D"])
                .arg(&inbox),
        )?;
        ends.await_server(&mut server, "udp", port)?;
        servers.push((server, inbox));
    }
    let mut command = Command::new(find_tool("uftp")?);
    command.args(&shared).args(["-I", ends.interfaces[0]]);
    command.args(["-R", &rate.div_ceil(1000).to_string()]);
    if all.len() == 1 {
        command.args(["-M", &ends.destination.to_string()]);
    }
    // Naming the clients ends the announcement when they answer, and not many seconds later.
    command
        .args(["-H", &ids.join(","), "-r", "0.05:0.05:15", "-s", "50"])
        .arg(&original);

    let start = Instant::now();
    let mut client = ends.sender.spawn(&mut command)?;
    let status = ends.await_end(&mut client, Duration::MAX)?;
    let time = start.elapsed();
    let mut copies = Vec::new();
    for (_, inbox) in &servers {
        let Ok(mut copy) = File::open(inbox.join("file")) else {
            return Err(Error::Failed(format!(
                "the file did not arrive; uftp ended ({status}): {}",
                client.last_words()
            )));
        };
        let (bytes, received) = checksum(&mut copy).to("read the file that arrived")?;
        copies.push(Figures::transfer(bytes, time, sent, received));
    }
    let worst = copies.iter().position(Figures::is_corrupt).unwrap_or(0);
    Ok((copies.swap_remove(worst), count_naks(&client.log())))
}

fn count_naks(log: &str) -> u64 {
    let count = |line: &str| {
        let (before, _) = line.split_once(" NAKs for section ")?;
        before.rsplit(' ').next()?.parse::<u64>().ok()
    };
    log.lines().filter_map(count).sum()
}

pub(super) fn shell(ends: &Ends, script: &str, server: Option<&str>) -> Result<Figures> {
    let shell = |script: &str| {
        let mut command = Command::new("/bin/sh");
        command
            .args(["-c", script])
            .env("PATH", path_with(ends.lab.mpolsr().get_program().as_ref()));
        command
            .env("FROM", ends.source.to_string())
            .env("TO", ends.destination.to_string());
        command
    };
    let server = server
        .map(|script| ends.receiver.spawn(&mut shell(script)))
        .transpose()?;
    if server.is_some() {
        sleep(SERVER_HEAD_START)?;
    }
    let mut client = ends.sender.spawn(&mut shell(script))?;
    let exit_code = ends.await_end(&mut client, Duration::MAX)?.code();
    let log = client.log();
    let output = log[log.ceil_char_boundary(log.len().saturating_sub(KEPT_OUTPUT))..].into();
    Ok(Figures::Command { exit_code, output })
}

#[cfg(test)]
mod tests {
    #[test]
    fn naks_are_summed_over_sections() {
        let log = "Got 12 NAKs for section 0 from client 0x00000001\nSending section 1\n\
                   Got 3 NAKs for section 1 from client 0x00000001\n";
        assert_eq!(super::count_naks(log), 15);
    }
}
