//! What a keyed node lets in and out of its mesh interfaces, and what it keeps of its keys.

use std::os::unix::fs::{FileExt, PermissionsExt};

use socket2::{Domain, Protocol, Socket, Type};

use super::*;

const CANARY: &[u8] = b"canary";

/// Sends from a socket that is bound to the mesh interface, and says whether the kernel took it.
fn send_bound(host: &Host, to: &str) -> bool {
    let to: std::net::SocketAddr = to.parse().unwrap();
    let socket = host
        .enter(|| Socket::new(Domain::for_address(to), Type::DGRAM, None))
        .unwrap();
    socket.bind_device(Some(b"wlan0")).unwrap();
    socket.set_broadcast(true).unwrap();
    socket.send_to(CANARY, &to.into()).is_ok()
}

#[test]
fn nothing_leaves_in_clear_whatever_the_socket_and_the_policy_rules() {
    let [a, b] = pair();
    a.ip("address add fd00::1/64 dev wlan0 nodad").unwrap();
    let ways = ["10.0.0.2:9", "10.0.255.255:9", "239.1.2.3:9", "[ff02::1]:9"];
    eventually("an open host sends each", || {
        ways.iter().all(|to| send_bound(&a, to))
    });
    // Only the IPv4 mesh runs.
    let _daemon = daemon(
        &a,
        &["wlan0", "--set=family=ipv4", "--key-file", &key_file(&a)],
    );
    let capture = Capture::start(&b, "wlan0", "udp");
    a.ip("route add default dev wlan0 table 5\nrule add priority 1 table 5")
        .unwrap();
    assert!(!pings(&a, "10.0.0.2", &[]));
    // The daemon takes the group that the mesh carries.
    assert_eq!(
        ways.map(|to| send_bound(&a, to)),
        [false, false, true, false]
    );
    let seen = tshark(
        &capture.finish(),
        "frame contains \"canary\"",
        &["frame.number"],
    );
    assert_eq!(seen, [""; 0]);
}

#[test]
fn a_stranger_gets_in_neither_as_a_router_nor_past_a_later_rule_nor_under_our_own_address() {
    let [stranger, member, inner] = row(ROW);
    let key = key_file(&member);
    let _daemons = [
        daemon(&member, &["wlan0", "wlan1", "--key-file", &key]),
        daemon(&inner, &["wlan0", "--key-file", &key]),
    ];
    await_mesh(&member, "10.0.1.3");
    let await_refusal = |send: &dyn Fn()| {
        let before = drops(&member, "cleartext");
        send();
        eventually("it is refused", || drops(&member, "cleartext") > before);
    };
    sh(
        &member,
        "sysctl -qw net.ipv4.ip_forward=1; ip rule add priority 1 table main",
    );
    stranger.ip("route add default via 10.0.0.2").unwrap();
    await_refusal(&|| assert!(send_bound(&stranger, "10.0.1.3:6698")));
    sh(
        &stranger,
        "nft 'add table ip t; add chain ip t c { type filter hook postrouting priority 0; }
                        add rule ip t c ip saddr set 10.0.0.2'",
    );
    await_refusal(&|| assert!(send_bound(&stranger, "10.0.0.2:9")));

    let router = stranger
        .enter(|| Socket::new(Domain::IPV6, Type::RAW, Some(Protocol::ICMPV6)))
        .unwrap();
    router.bind_device(Some(b"wlan0")).unwrap();
    router.set_multicast_hops_v6(255).unwrap();
    let advertisement = [134, 0, 0, 0, 64, 0, 2, 88, 0, 0, 0, 0, 0, 0, 0, 0];
    let everyone: std::net::SocketAddr = "[ff02::1]:0".parse().unwrap();
    eventually("the stranger has a link-local address", || {
        router.send_to(&advertisement, &everyone.into()).is_ok()
    });
    eventually("the advertisement has arrived", || {
        !sh(
            &member,
            "nft list chain inet mpolsr keyed_in | grep ipv6.*counter",
        )
        .contains("packets 0 ")
    });
    assert_eq!(sh(&member, "ip -6 route show default"), "");
}

#[test]
fn what_the_user_names_passes_in_clear_and_nothing_else() {
    let [a, stranger] = pair();
    let settings = format!("key-file = {:?}\n", key_file(&a));
    let (path, name) = file(&a, "a.toml", &format!("{settings}allow-clear = ['tcp/22']"));
    let _daemon = daemon(&a, &["wlan0", "--config", &name]);
    let connects = |from: &Host, to: &Host, address: &str| {
        let listener = to.enter(|| TcpListener::bind(address)).unwrap();
        let (to, wait) = (
            listener.local_addr().unwrap(),
            std::time::Duration::from_secs(2),
        );
        from.enter(|| TcpStream::connect_timeout(&to, wait)).is_ok()
    };
    assert!(connects(&stranger, &a, "10.0.0.1:22") && connects(&a, &stranger, "10.0.0.2:22"));
    assert!(!connects(&stranger, &a, "10.0.0.1:23") && !pings(&stranger, "10.0.0.1", &[]));
    for named in ["icmp", "10.0.0.2"] {
        std::fs::write(&path, format!("{settings}allow-clear = ['{named}']")).unwrap();
        stdout(a.output(&mut mpolsr(&["reload"])).unwrap());
        await_ping(&stranger, "10.0.0.1");
    }
}

#[test]
fn a_lost_member_and_a_changed_address_send_nothing_to_the_uplink() {
    let [a, b] = hosts(["a", "b"]);
    cable((&a, "wlan0", "10.1.0.1/32"), (&b, "wlan0", "10.2.0.2/32"));
    let _uplink = lan(&a, "uplink", 5);
    a.ip("route add default via 192.168.5.2").unwrap();
    let args = [
        "wlan0",
        "--set=buffering-time=10ms",
        "--key-file",
        &key_file(&a),
    ];
    let _daemon = daemon(&a, &args);
    let mut peer = daemon(&b, &[&args[..], &["--announce=172.16.0.0/24"]].concat());
    await_mesh(&a, "10.2.0.2");
    eventually("the network is routed", || {
        route_to(&a, "172.16.0.1").contains("mpolsr0")
    });

    let monitor = a
        .spawn(Command::new("stdbuf").args(["-oL", "ip", "monitor", "route"]))
        .unwrap();
    eventually("the monitor listens", || {
        a.ip("route add 192.0.2.0/24 dev lo\nroute delete 192.0.2.0/24")
            .unwrap();
        monitor.log().contains("192.0.2.0")
    });
    a.ip("address flush dev wlan0").unwrap();
    assert!(route_to(&a, "10.2.0.2").contains("mpolsr0"));
    a.ip("address add 10.1.0.7/32 dev wlan0").unwrap();
    eventually("the route has the new source", || {
        route_to(&a, "10.2.0.2").contains("src 10.1.0.7")
    });
    await_mesh(&a, "10.2.0.2");
    assert!(
        !monitor.log().contains("Deleted 10.2.0.2"),
        "{}",
        monitor.log()
    );

    stop(&mut peer, Signal::SIGTERM);
    eventually("the network's route has gone", || {
        !route_to(&a, "172.16.0.1").contains("mpolsr0")
    });
    assert!(route_to(&a, "10.2.0.2").contains("mpolsr0"));
}

#[test]
fn a_keyed_daemon_does_not_start_without_its_allow_list() {
    let [a, _b] = pair();
    // A table of that name which belongs to another process.
    let script = "(echo 'add table inet mpolsr { flags owner; }'; sleep 600) | nft -i";
    let _owner = a.spawn(Command::new("sh").args(["-c", script])).unwrap();
    eventually("the table is taken", || {
        sh(&a, "nft list tables").contains("mpolsr")
    });
    let output = a
        .output(&mut mpolsr(&["run", "wlan0", "--key-file", &key_file(&a)]))
        .unwrap();
    assert_eq!(output.status.code(), Some(4), "{output:?}");
    assert!(String::from_utf8_lossy(&output.stderr).contains("nftables"));

    let (path, name) = file(&a, "a.toml", "");
    let open = daemon(&a, &["wlan0", "--config", &name]);
    await_log(&open, "cannot use nftables");
    std::fs::write(path, format!("key-file = {:?}", key_file(&a))).unwrap();
    assert_eq!(
        a.output(&mut mpolsr(&["reload"])).unwrap().status.code(),
        Some(1)
    );
    assert_eq!(json(&a, &["status"])["keyed"], false);
}

/// Whether any writable memory of the process holds these bytes.
fn holds(process: &Process, bytes: &[u8]) -> bool {
    let maps = std::fs::read_to_string(format!("/proc/{}/maps", process.pid())).unwrap();
    let memory = std::fs::File::open(format!("/proc/{}/mem", process.pid())).unwrap();
    maps.lines()
        .filter(|line| line.contains(" rw-p "))
        .any(|line| {
            let mut ends = line
                .split([' ', '-'])
                .map(|digits| u64::from_str_radix(digits, 16));
            let [start, end] = [(); 2].map(|()| ends.next().unwrap().unwrap());
            let mut content = vec![0; (end - start) as usize];
            memory.read_exact_at(&mut content, start).is_ok()
                && content.windows(bytes.len()).any(|window| window == bytes)
        })
}

/// What the handshakes use of a key.
fn pre_shared(secret: &[u8; 32]) -> [u8; 32] {
    use ring::hkdf::{HKDF_SHA256, Salt};
    let (root, mut key) = (
        Salt::new(HKDF_SHA256, b"mpolsr key 1").extract(secret),
        [0; 32],
    );
    root.expand(&[b"psk"], HKDF_SHA256)
        .unwrap()
        .fill(&mut key)
        .unwrap();
    key
}

#[test]
fn a_users_key_file_is_rotated_and_the_old_key_is_gone_from_memory() {
    let [a, b] = pair();
    let [old, new]: [[u8; 32]; 2] =
        [3u8, 101].map(|step| std::array::from_fn(|at| step.wrapping_mul(at as u8 + 1)));
    let (path, name) = file(&a, "mesh.key", &mpolsr_secure::new_key_file(old));
    std::os::unix::fs::chown(&path, Some(65534), Some(65534)).unwrap();
    std::fs::set_permissions(&path, PermissionsExt::from_mode(0o600)).unwrap();
    let [process, _peer] = [(&a, "chacha20-poly1305"), (&b, "aes-gcm")].map(|(host, cipher)| {
        daemon(
            host,
            &[
                "wlan0",
                "--key-file",
                &name,
                &format!("--set=cipher={cipher}"),
            ],
        )
    });
    await_mesh(&a, "10.0.0.2");
    assert_eq!(json(&b, &["neighbors"])[0]["cipher"], "chacha20-poly1305");
    assert!(holds(&process, &pre_shared(&old)));

    std::fs::write(&path, mpolsr_secure::new_key_file(new)).unwrap();
    for host in [&a, &b] {
        stdout(host.output(&mut mpolsr(&["reload"])).unwrap());
    }
    await_mesh(&a, "10.0.0.2");
    eventually("the old key is wiped", || {
        !holds(&process, &pre_shared(&old)[16..])
    });
    for secret in [old, new] {
        let text = mpolsr_secure::new_key_file(secret);
        assert!(
            !holds(&process, &secret[16..])
                && !holds(&process, &text.as_bytes()[text.len() - 33..])
        );
    }
}
