//! Checks of the host as a whole.

use std::io::ErrorKind;

use mpolsr_daemon::{DaemonStatus, client};
use mpolsr_linux::{Tun, privileges};

use super::finding::{Finding, Verdict, word};

pub fn daemon(answer: &Result<DaemonStatus, client::Error>) -> Finding {
    const CHECK: &str = "daemon";
    match answer {
        Ok(daemon) => Verdict::Ok.of(
            CHECK,
            format!("mpolsr {} runs as process {}", daemon.version, daemon.pid),
        ),
        Err(client::Error::NotRunning) => {
            Verdict::Ok.of(CHECK, "none runs yet in this network namespace")
        }
        Err(error) => Verdict::Fail
            .of(CHECK, error.to_string())
            .fix("sudo systemctl restart mpolsr"),
    }
}

pub fn privileges(daemon: Option<&DaemonStatus>) -> Finding {
    const CHECK: &str = "privileges";
    let missing = privileges::missing();
    match (daemon, missing.is_empty()) {
        (Some(_), _) => Verdict::Ok.of(CHECK, "the daemon has what it needs"),
        (None, true) => Verdict::Ok.of(CHECK, "this user may run the daemon"),
        (None, false) => Verdict::Fail
            .of(
                CHECK,
                format!(
                    "this user lacks {}: run mpolsr with sudo",
                    missing.join(", ")
                ),
            )
            .fix(again_as_root()),
    }
}

/// This very command under sudo, whose PATH may lack the place that cargo installs to.
pub fn again_as_root() -> String {
    let program = std::env::current_exe().unwrap_or_else(|_| "mpolsr".into());
    let words = std::iter::once(program.into_os_string()).chain(std::env::args_os().skip(1));
    words.fold("sudo".into(), |line, next| {
        line + " " + &word(&next.to_string_lossy())
    })
}

pub fn tun(daemon: Option<&DaemonStatus>) -> Finding {
    const CHECK: &str = "tun";
    let path = Tun::PATH;
    let error = match Tun::open() {
        Ok(_) => return Verdict::Ok.of(CHECK, format!("{path} opens")),
        Err(_) if daemon.is_some() => {
            return Verdict::Ok.of(CHECK, format!("the daemon has opened {path}"));
        }
        Err(error) => error,
    };
    let finding = Verdict::Fail.of(CHECK, format!("{path} does not open: {error}"));
    let in_container =
        format!("# in a container, start it with --device {path} --cap-add NET_ADMIN");
    match error.kind() {
        ErrorKind::PermissionDenied if privileges::user_id() != 0 => {
            return finding.fix(again_as_root());
        }
        ErrorKind::PermissionDenied => finding.fix(format!("sudo chmod 666 {path}")),
        ErrorKind::NotFound => finding.fix(format!(
            "sudo mkdir -p /dev/net && sudo mknod -m 666 {path} c 10 200"
        )),
        _ => finding.fix("sudo modprobe tun"),
    }
    .fix(in_container)
}
