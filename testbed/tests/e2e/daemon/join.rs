//! `join` and `leave` on interfaces that are not wireless. tools/test-vm has the radios.

use serde_json::Value;

use super::*;

/// Hosts whose `wlan0` has no address, with these of them in range of each other.
struct Laptops<const N: usize> {
    hosts: [Host; N],
    /// In place of /var/lib and /run.
    state: PathBuf,
}

impl<const N: usize> Laptops<N> {
    /// Each is in range of those next to it.
    fn in_a_row() -> (Self, mpolsr_testbed::Lab) {
        let lab = build(&format!(
            "link = [{{ chain = {:?} }}]",
            Vec::from_iter(0..N)
        ));
        let hosts = std::array::from_fn(|node| lab.host(node).clone());
        for host in &hosts {
            host.ip("address flush dev wlan0 scope global").unwrap();
        }
        let state = lab.host(0).sandbox().file("state");
        std::fs::create_dir(&state).unwrap();
        (Self { hosts, state }, lab)
    }

    fn run(&self, node: usize, arguments: &str) -> Process {
        let state = self.state.display();
        let script = format!(
            "mount --bind {state} /var/lib; mount --bind {state} /run
             exec unshare -u sh -c 'hostname laptop{node}; exec \"$@\"' - {MPOLSR} {arguments}"
        );
        with_own_mounts(&self.hosts[node], &script)
    }

    fn join(&self, node: usize, flags: &str) -> Process {
        let process = self.run(node, &format!("join picnic --interface wlan0 {flags}"));
        await_log(&process, "Ctrl-C leaves");
        process
    }

    fn address(&self, node: usize) -> String {
        let status = json(&self.hosts[node], &["status"]);
        status["address"].as_str().unwrap_or_default().into()
    }

    fn passphrase(&self, text: &str) -> String {
        format!(
            "--passphrase-file {}",
            file(&self.hosts[0], "passphrase", text).1
        )
    }

    fn await_all_reach_all(&self) {
        eventually(
            "all have addresses of their own, and reach each other",
            || {
                let addresses = Vec::from_iter((0..N).map(|node| self.address(node)));
                let routes = |host| json(host, &["routes"]).as_array().map(Vec::len);
                (1..N).all(|node| !addresses[..node].contains(&addresses[node]))
                    && self.hosts.iter().all(|host| routes(host) >= Some(N - 1))
                    && addresses.iter().all(|it| pings(&self.hosts[0], it, &[]))
            },
        );
    }

    /// Has each start with the address that the first had last time.
    fn remember_the_same_address(&self, nodes: &[usize]) {
        let joined = nodes.iter().map(|&node| self.join(node, "--open"));
        joined.for_each(|mut process| stop(&mut process, Signal::SIGINT));
        let files = std::fs::read_dir(self.state.join("mpolsr")).unwrap();
        let files: Vec<_> = files.map(|it| it.unwrap().path()).collect();
        assert_eq!(files.len(), nodes.len());
        for other in &files[1..] {
            std::fs::copy(&files[0], other).unwrap();
        }
    }
}

#[test]
fn laptops_find_each_other_by_name_and_leave_all_as_it_was() {
    let (laptops, _lab) = Laptops::<3>::in_a_row();
    let first = &laptops.hosts[0];
    let before = state_of(first);
    let spellings = [
        "caf\u{e9} au lait\n",
        "\u{feff}cafe\u{301} au lait\r\n",
        "caf\u{e9}\u{a0}au lait",
    ];
    let mut joined = [0, 1, 2].map(|node| laptops.join(node, &laptops.passphrase(spellings[node])));
    laptops.await_all_reach_all();
    let [own, far] = [0, 2].map(|node| laptops.address(node));
    await_log(
        &joined[0],
        &format!("+ {:<20} {far:<15}  2 hops", "laptop2"),
    );
    assert_eq!(json(first, &["status"])["keyed"], true);
    assert_eq!(
        json(first, &["paths", "Laptop2.local"])["node"],
        Value::from(far)
    );
    assert_eq!(json(first, &["neighbors"])[0]["name"], "laptop1");

    stop(&mut joined[2], Signal::SIGTERM);
    await_log(&joined[0], "- laptop2");
    stop(&mut joined[0], Signal::SIGINT);
    assert_state(first, &before);
    let _again = laptops.join(0, "--open");
    assert_eq!(laptops.address(0), own);
}

#[test]
fn a_wrong_passphrase_is_named_and_keygen_derives_the_right_key() {
    let (laptops, _lab) = Laptops::<3>::in_a_row();
    let right = laptops.passphrase("correct horse");
    let middle = laptops.join(1, &right);
    let wrong = laptops.join(2, &laptops.passphrase("correct hoarse"));
    await_log(&wrong, "wrong passphrase");
    await_log(&middle, "wrong passphrase");

    let (first, key) = (
        &laptops.hosts[0],
        laptops.state.join("key").display().to_string(),
    );
    sh(
        first,
        &format!(
            "{MPOLSR} keygen {key} --mesh picnic {right}; ip address add 10.9.9.9/32 dev wlan0"
        ),
    );
    // Laptops of all releases must derive this. The reference implementation of Argon2 gives the same.
    assert!(
        std::fs::read_to_string(&key)
            .unwrap()
            .ends_with("799d2cc508f26a4cfe3473341f49e9f39bd51a6864b7d7408a6790d9d76f52af\n")
    );
    let _router = daemon(first, &["wlan0", "--key-file", &key]);
    await_mesh(first, &laptops.address(1));
}

#[test]
fn leave_ends_a_join_and_cleans_up_after_one_that_was_killed() {
    let (laptops, _lab) = Laptops::<2>::in_a_row();
    let (host, _other) = (&laptops.hosts[0], laptops.join(1, "--open"));
    host.ip("link set wlan0 down").unwrap();
    let before = state_of(host);
    for (kills_join, kills_router) in [(false, false), (true, false), (false, true), (true, true)] {
        let mut joined = laptops.join(0, "--open");
        await_mesh(host, &laptops.address(1));
        let router = json(host, &["status"])["pid"].to_string();
        if kills_join && kills_router {
            joined.signal(Signal::SIGSTOP);
        }
        if kills_router {
            sh(host, &format!("kill -9 {router}"));
        }
        if kills_join {
            joined.signal(Signal::SIGKILL);
        }
        if kills_join || !kills_router {
            let mut leave = laptops.run(0, "leave");
            assert!(leave.wait(TIMEOUT).unwrap().success(), "{}", leave.log());
        }
        let status = joined.wait(TIMEOUT).unwrap();
        assert_eq!(
            status.success(),
            !kills_join && !kills_router,
            "{}",
            joined.log()
        );
        assert_state(host, &before);
    }
}

#[test]
fn bad_input_and_a_router_that_cannot_start_change_nothing() {
    let (laptops, _lab) = Laptops::<2>::in_a_row();
    let (before, empty) = (state_of(&laptops.hosts[0]), laptops.passphrase(" \n"));
    for (arguments, code, words) in [
        ("picnic --open", 4, "name another with --interface"),
        ("picnic --open -i wlan7", 2, "this host has wlan0"),
        (&"x".repeat(33), 2, "1 to 32 bytes"),
        ("picnic -i wlan0 </dev/null", 2, "--passphrase-file"),
        (
            &format!("picnic -i wlan0 {empty}"),
            2,
            "holds no passphrase",
        ),
        ("picnic -i wlan0 --open --paths 0", 2, "paths: expected"),
        (
            "picnic -i wlan0 --open --http 192.0.2.1:80",
            4,
            "a free port",
        ),
    ] {
        let mut process = laptops.run(0, &format!("join {arguments}"));
        let (status, log) = (process.wait(TIMEOUT).unwrap(), process.log());
        assert!(
            status.code() == Some(code) && log.contains(words),
            "{arguments}: {status}, {log}"
        );
        assert_state(&laptops.hosts[0], &before);
    }
}

#[test]
fn the_mesh_moves_out_of_a_range_that_one_host_uses() {
    let (laptops, _lab) = Laptops::<3>::in_a_row();
    let last = &laptops.hosts[2];
    cable((last, "vpn", "10.1.2.3/8"), (last, "modem", ""));
    let _joined = [0, 1, 2].map(|node| laptops.join(node, "--open"));
    laptops.await_all_reach_all();
    assert!((0..3).all(|node| laptops.address(node).starts_with("198.19.")));
}

fn twins_settle<const N: usize>(is_keyed: bool) {
    let (laptops, _lab) = Laptops::<N>::in_a_row();
    laptops.remember_the_same_address(&[0, N - 1]);
    let flags = if is_keyed {
        laptops.passphrase("correct horse")
    } else {
        "--open".into()
    };
    let joined: Vec<_> = (0..N).map(|node| laptops.join(node, &flags)).collect();
    eventually(&format!("one of {N} gives way"), || {
        joined
            .iter()
            .any(|it| it.log().contains("Another node has"))
    });
    laptops.await_all_reach_all();
}

#[test]
fn two_with_one_address_settle_it_at_any_distance() {
    twins_settle::<2>(false);
    twins_settle::<3>(false);
    twins_settle::<4>(false);
    twins_settle::<7>(false);
}

#[test]
fn two_with_one_address_and_a_key_settle_it_at_any_distance() {
    twins_settle::<2>(true);
    twins_settle::<3>(true);
    twins_settle::<4>(true);
}
