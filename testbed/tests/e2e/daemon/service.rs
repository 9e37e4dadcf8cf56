//! Living as a service: reloads, systemd, the status socket and the web server.

use std::collections::BTreeSet;
use std::net::Shutdown;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram, UnixListener, UnixStream};
use std::process::Stdio;

use serde_json::Value;

use super::*;

#[test]
fn a_reload_keeps_the_links_and_a_bad_file_changes_nothing() {
    let [a, b] = pair();
    let (path, name) = file(&a, "a.toml", "interfaces = ['wlan0']");
    let [mut process, _peer] = [daemon(&a, &["--config", &name]), daemon(&b, &["wlan0"])];
    await_mesh(&a, "10.0.0.2");
    let frames = || json(&a, &["neighbors"])[0]["frames_sent"].as_u64().unwrap();
    let before = frames();
    assert!(before > 0);

    let good = "interfaces = ['wlan0']\nscheduler = 'backup'\nannounce = ['172.16.0.0/24']\n";
    std::fs::write(&path, good).unwrap();
    process.signal(Signal::SIGHUP);
    eventually("the announcement spreads", || {
        route_to(&b, "172.16.0.1").contains("mpolsr0")
    });
    assert!(frames() >= before);

    for bad in ["pahts = 2", "key-file = '/nonexistent.key'"] {
        std::fs::write(
            &path,
            format!("interfaces = ['wlan0']\nscheduler = 'per-flow'\n{bad}"),
        )
        .unwrap();
        assert_eq!(
            a.output(&mut mpolsr(&["reload"])).unwrap().status.code(),
            Some(1)
        );
        assert_eq!(json(&a, &["status"])["scheduler"], "backup");
    }
    await_log(&process, "not reloaded");

    std::fs::write(&path, format!("{good}offload = false")).unwrap();
    assert!(
        stdout(a.output(&mut mpolsr(&["reload"])).unwrap())
            .contains("Restart the daemon to change offload")
    );
    await_mesh(&a, "10.0.0.2");
}

/// Holds one thread of a process in the freezer of a debugger until it is dropped.
struct Frozen(nix::unistd::Pid);

impl Frozen {
    fn data_thread(process: &Process) -> Self {
        use nix::sys::{ptrace, wait};
        let threads = std::fs::read_dir(format!("/proc/{}/task", process.pid()))
            .unwrap()
            .flatten();
        let is_data = |thread: &std::fs::DirEntry| {
            std::fs::read_to_string(thread.path().join("comm"))
                .unwrap()
                .contains("IPv4")
        };
        let id = threads.into_iter().find(is_data).unwrap().file_name();
        let id = nix::unistd::Pid::from_raw(id.to_str().unwrap().parse().unwrap());
        ptrace::seize(id, ptrace::Options::empty())
            .and_then(|()| ptrace::interrupt(id))
            .unwrap();
        wait::waitpid(id, Some(wait::WaitPidFlag::__WALL)).unwrap();
        Self(id)
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        let _ = nix::sys::ptrace::detach(self.0, None);
    }
}

#[test]
fn systemd_hears_of_each_stage_and_the_watchdog_starves_when_the_data_thread_hangs() {
    let [a, _b] = pair();
    let systemd = a
        .enter(|| UnixDatagram::bind_addr(&SocketAddr::from_abstract_name("notify")?))
        .unwrap();
    let hear = |timeout| {
        let mut buffer = [0; 128];
        systemd.set_read_timeout(Some(timeout)).unwrap();
        let length = systemd.recv(&mut buffer).ok()?;
        Some(String::from_utf8_lossy(&buffer[..length]).into_owned())
    };
    let expect = |start: &str| {
        eventually(start, || {
            hear(TIMEOUT).is_some_and(|state| state.starts_with(start))
        })
    };
    let environment = [("NOTIFY_SOCKET", "@notify"), ("WATCHDOG_USEC", "90000")];
    let mut process = a
        .spawn(mpolsr(&["run", "wlan0"]).envs(environment))
        .unwrap();
    expect("READY=1");
    expect("WATCHDOG=1");

    let frozen = Frozen::data_thread(&process);
    eventually("the watchdog starves", || {
        hear(std::time::Duration::from_millis(400)).is_none()
    });
    drop(frozen);
    expect("WATCHDOG=1");

    process.signal(Signal::SIGHUP);
    expect("RELOADING=1\nMONOTONIC_USEC=");
    expect("READY=1");
    process.signal(Signal::SIGTERM);
    expect("STOPPING=1");
}

fn connect(host: &Host) -> UnixStream {
    let stream = host
        .enter(|| UnixStream::connect_addr(&SocketAddr::from_abstract_name("mpolsr")?))
        .unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    stream
}

#[test]
fn silent_and_garbled_clients_do_not_stall_the_status_socket() {
    let [a, _b] = pair();
    let _daemon = daemon(&a, &["wlan0"]);
    let mut silent: Vec<_> = (0..320).map(|_| connect(&a)).collect();
    assert_eq!(json(&a, &["status"])["address"], "10.0.0.1");
    assert_eq!(
        silent[0].read(&mut [0]).unwrap(),
        0,
        "the oldest is turned out"
    );

    for request in [&b"\xff\x00\n"[..], b"{\"paths\":7}\n", &[b'['; 200]] {
        let (mut client, mut reply) = (connect(&a), String::new());
        client.write_all(request).unwrap();
        client.shutdown(Shutdown::Write).unwrap();
        client.read_to_string(&mut reply).unwrap();
        assert!(reply.starts_with("{\"error\""), "{reply}");
    }
}

#[test]
fn another_user_may_look_but_not_reload() {
    let [a, _b] = pair();
    let process = daemon(&a, &["wlan0"]);
    let as_nobody = |command: &str| {
        // Through a descriptor, because the binary's directory may be closed to that user.
        let script = format!(
            "exec setpriv --reuid 65534 --regid 65534 --clear-groups /proc/self/fd/3 {command} 3<{MPOLSR}"
        );
        a.output(Command::new("sh").args(["-c", &script])).unwrap()
    };
    assert!(stdout(as_nobody("status")).contains("10.0.0.1"));
    let refusal = as_nobody("reload");
    assert!(String::from_utf8_lossy(&refusal.stderr).contains("only root"));
    assert!(!process.log().contains("reloaded"));
}

#[test]
fn tables_json_and_the_web_server_show_the_neighbour() {
    let [a, b] = pair();
    let _daemons = [
        daemon(&a, &["wlan0", "--http", "127.0.0.1:80"]),
        daemon(&b, &["wlan0"]),
    ];
    await_mesh(&a, "10.0.0.2");
    for command in [
        &["neighbors"][..],
        &["routes"],
        &["topology"],
        &["paths", "10.0.0.2"],
    ] {
        let table = stdout(a.output(&mut mpolsr(command)).unwrap());
        assert!(
            table.contains("10.0.0.2") && !table.contains('\x1b'),
            "{table}"
        );
        assert!(json(&a, command).to_string().contains("10.0.0.2"));
    }
    let mut browser = a.enter(|| TcpStream::connect("127.0.0.1:80")).unwrap();
    browser
        .write_all(b"GET /NetworkRoutes HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
        .unwrap();
    let mut page = String::new();
    browser.read_to_string(&mut page).unwrap();
    assert!(page.contains("10.0.0.2"), "{page}");

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let cut_short = a
        .enter(|| {
            mpolsr(&["topology"])
                .stdout(writer)
                .stderr(Stdio::piped())
                .output()
        })
        .unwrap();
    assert!(cut_short.status.success() && cut_short.stderr.is_empty());
}

#[test]
fn every_json_field_is_documented_and_none_has_gone() {
    fn names(value: &Value, found: &mut BTreeSet<String>) {
        for (name, inner) in value.as_object().into_iter().flatten() {
            found.insert(name.clone());
            names(inner, found);
        }
        value
            .as_array()
            .into_iter()
            .flatten()
            .for_each(|item| names(item, found));
    }
    let [a, b] = pair();
    let _daemons = [&a, &b].map(|host| daemon(host, &["wlan0", "absent0"]));
    await_mesh(&a, "10.0.0.2");
    let mut printed = BTreeSet::new();
    for command in [
        &["status"][..],
        &["neighbors"],
        &["routes"],
        &["topology"],
        &["paths", "10.0.0.2"],
    ] {
        names(&json(&a, command), &mut printed);
    }
    let page = include_str!("../../../../docs/json.md");
    let undocumented: Vec<_> = printed
        .iter()
        .filter(|name| !page.contains(&format!("`{name}`")))
        .collect();
    assert!(
        undocumented.is_empty(),
        "add to docs/json.md: {undocumented:?}"
    );
    let first_cells = page
        .lines()
        .filter_map(|row| row.strip_prefix("| ")?.split('|').next());
    let promised = first_cells.flat_map(|cell| cell.split('`').skip(1).step_by(2));
    let gone: Vec<_> = promised.filter(|name| !printed.contains(*name)).collect();
    assert!(gone.is_empty(), "docs/json.md promises {gone:?}");
}

#[test]
fn a_user_who_takes_the_sockets_name_neither_stops_the_daemon_nor_answers_for_it() {
    let [a, _b] = pair();
    let before = state_of(&a);
    let squatter = a.enter(|| {
        let listen = || UnixListener::bind_addr(&SocketAddr::from_abstract_name("mpolsr")?);
        // A thread of its own, as the bare system call changes the user of that alone.
        let as_nobody = || {
            rustix::thread::set_thread_uid(rustix::process::Uid::from_raw(65534))?;
            listen()
        };
        std::thread::scope(|scope| scope.spawn(as_nobody).join().unwrap())
    });
    let squatter = squatter.unwrap();
    let status = || a.output(&mut mpolsr(&["status"])).unwrap().status.code();
    assert_eq!(status(), Some(3));
    let mut process = daemon(&a, &["wlan0"]);
    assert_eq!(json(&a, &["status"])["address"], "10.0.0.1");
    drop(squatter);
    let second = a.output(&mut mpolsr(&["run", "wlan0"])).unwrap();
    assert!(String::from_utf8_lossy(&second.stderr).contains("another daemon"));
    assert_eq!(status(), Some(0));
    stop(&mut process, Signal::SIGTERM);
    assert_state(&a, &before);
}
