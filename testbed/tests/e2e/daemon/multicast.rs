//! Multicast from and to unmodified programs.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use mpolsr_linux::Netlink;
use mpolsr_scenario::Action;
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use super::*;

const PORT: u16 = 5000;
const GROUPS: [&str; 2] = ["239.1.2.3", "ff15::123"];
const MDNS: [&str; 2] = ["224.0.0.251", "ff02::fb"];

/// A socket that has joined a group, and sends to it with the default TTL of 1.
struct Member(UdpSocket, SocketAddr);

impl Member {
    /// With no interface it leaves the choice to the kernel.
    fn join(host: &Host, interface: &str, group: &str) -> Self {
        let group = SocketAddr::new(group.parse().unwrap(), PORT);
        let (socket, links) = host.enter(|| {
            let socket = Socket::new(Domain::for_address(group), Type::DGRAM, None);
            (socket.unwrap(), Netlink::open().unwrap().links().unwrap())
        });
        let index = links
            .iter()
            .find(|it| it.name == interface)
            .map_or(0, |it| it.index);
        socket.set_reuse_address(true).unwrap();
        let any = match group.ip() {
            IpAddr::V4(group) => {
                let link = InterfaceIndexOrAddress::Index(index);
                socket.join_multicast_v4_n(&group, &link).unwrap();
                socket.set_multicast_all_v4(false).unwrap();
                socket
                    .bind_device_by_index_v4(index.try_into().ok())
                    .unwrap();
                IpAddr::from([0; 4])
            }
            IpAddr::V6(group) => {
                socket.join_multicast_v6(&group, index).unwrap();
                socket.set_multicast_if_v6(index).unwrap();
                socket.set_only_v6(true).unwrap();
                IpAddr::from([0; 16])
            }
        };
        socket.bind(&SocketAddr::new(any, PORT).into()).unwrap();
        socket
            .set_read_timeout(Some(Duration::from_millis(100)))
            .unwrap();
        Self(socket.into(), group)
    }

    fn send(&self, payload: &[u8]) {
        self.0.send_to(payload, self.1).unwrap();
    }

    fn take(&self) -> Vec<Vec<u8>> {
        let mut buffer = [0; 10_000];
        let next = || {
            self.0
                .recv(&mut buffer)
                .ok()
                .map(|length| buffer[..length].to_vec())
        };
        std::iter::from_fn(next).collect()
    }
}

/// Small, full and fragmented datagrams of the first member reach each once, itself included.
#[track_caller]
fn assert_reaches_once(members: &[Member]) {
    eventually("all members hear the group", || {
        members[0].send(b"probe");
        members.iter().filter(|it| it.take().is_empty()).count() == 0
    });
    let sent = [1, 1452, 1472, 8000].map(|size| vec![b'!'; size]);
    sent.iter().for_each(|payload| members[0].send(payload));
    for (nth, member) in members.iter().enumerate() {
        let mut heard = Vec::new();
        eventually(&format!("member {nth} of {} has all", member.1), || {
            heard.extend(
                member
                    .take()
                    .iter()
                    .filter(|it| it[0] == b'!')
                    .map(Vec::len),
            );
            heard.len() >= sent.len()
        });
        heard.sort_unstable();
        assert_eq!(heard, sent.each_ref().map(Vec::len), "member {nth}");
    }
}

fn chain(settings: &str) -> mpolsr_testbed::Lab {
    mesh(&format!(
        "family = 'both'\nsettings = {{ {settings} }}\nlink = [{{ chain = [0, 1, 2, 3] }}]"
    ))
}

fn members(lab: &mpolsr_testbed::Lab, nodes: &[usize], group: &str) -> Vec<Member> {
    let join = |&node| Member::join(lab.host(node), "wlan0", group);
    nodes.iter().map(join).collect()
}

#[test]
fn a_group_crosses_the_mesh_in_both_families_and_link_local_ones_stay() {
    let lab = chain("");
    for group in GROUPS {
        assert_reaches_once(&members(&lab, &[0, 1, 3], group));
    }
    for group in MDNS {
        let far = Member::join(lab.host(3), "wlan0", group);
        assert_reaches_once(&members(&lab, &[0, 1], group));
        assert!(far.take().is_empty());
    }
}

#[test]
fn with_a_key_groups_and_mdns_cross_and_nothing_is_in_clear() {
    let [scratch] = hosts(["scratch"]);
    let lab = chain(&format!(
        "link-local-multicast = true, key-file = '{}'",
        key_file(&scratch)
    ));
    let capture = Capture::start(lab.host(1), "wlan0", "inbound");
    for group in GROUPS.iter().chain(&MDNS) {
        assert_reaches_once(&members(&lab, &[0, 1, 3], group));
    }
    // The filters come back if another program removes them.
    sh(lab.host(0), "tc qdisc del dev wlan0 clsact");
    eventually("the filters are back", || {
        sh(
            lab.host(0),
            "tc filter show dev wlan0 egress; nft list ruleset",
        )
        .contains("mirred")
            && sh(lab.host(0), "nft list chain inet mpolsr captured").contains("accept")
    });
    assert_reaches_once(&members(&lab, &[0, 3], GROUPS[0]));
    let bytes = std::fs::read(capture.finish()).unwrap();
    assert!(bytes.len() > 40_000);
    assert!(!bytes.windows(5).any(|it| it == b"!!!!!" || it == b"probe"));
}

#[test]
fn a_program_that_names_no_interface_needs_no_default_route() {
    let lab = chain("");
    assert_reaches_once(&[0, 3].map(|node| Member::join(lab.host(node), "", GROUPS[0])));
}

#[test]
fn a_neighbour_that_takes_no_part_still_hears_the_link_and_no_member_hears_twice() {
    let lab = mesh(
        "family = 'both'
         link = [{ chain = [0, 1, 2] }, { chain = [0, 3] }]
         node.3.settings = { multicast = false }",
    );
    for group in GROUPS {
        assert_reaches_once(&members(&lab, &[0, 1, 2, 3], group));
    }
}

#[test]
fn nothing_leaks_to_or_from_another_interface() {
    let lab = chain("link-local-multicast = true");
    let printer = lan(lab.host(3), "printer", 7);
    for group in [GROUPS[0], MDNS[0]] {
        let outside = [(&printer, "eth0"), (lab.host(3), "eth7")];
        let outside = outside.map(|(host, interface)| Member::join(host, interface, group));
        let inside = members(&lab, &[0, 3], group);
        assert_reaches_once(&inside);
        assert!(outside.iter().all(|it| it.take().is_empty()));
        assert_reaches_once(&outside);
        assert!(inside.iter().all(|it| it.take().is_empty()));
    }
}

#[test]
fn an_ingress_queue_of_the_users_is_left_alone_and_named() {
    let [a, _b] = pair();
    sh(&a, "tc qdisc add dev wlan0 ingress");
    let before = state_of(&a);
    let mut router = daemon(&a, &["wlan0"]);
    await_log(&router, "use the qdisc clsact in place of ingress");
    assert_eq!(sh(&a, "tc filter show dev wlan0 ingress"), "");
    stop(&mut router, Signal::SIGTERM);
    assert_state(&a, &before);
}

#[test]
fn uftp_with_its_default_addresses_fills_a_grid_while_links_fail() {
    let [scratch] = hosts(["scratch"]);
    for key in ["none".into(), key_file(&scratch)] {
        let lab = mesh(&format!(
            "rate = '20mbit'\nsettings.key-file = '{key}'\nlink = [{{ grid = [3, 3] }}]"
        ));
        let (original, name) = file(&scratch, "file", &"0123456789".repeat(300_000));
        let inbox = |node: usize| original.with_extension(format!("{node}-{}", key.len()));
        let receive = |node| {
            std::fs::create_dir(inbox(node)).unwrap();
            let mut uftpd = Command::new("uftpd");
            (lab.host(node)
                .spawn(uftpd.args(["-d", "-D"]).arg(inbox(node))))
            .unwrap()
        };
        let _receivers: Vec<_> = (1..9).map(receive).collect();
        eventually("all have joined", || {
            json(lab.host(0), &["topology"])
                .to_string()
                .matches("230.4.4.1")
                .count()
                == 8
        });
        let mut uftp = Command::new("uftp");
        uftp.args(["-R", "4000", "-r", "0.05:0.05:15", "-s", "50", &name]);
        let mut sender = lab.host(0).spawn(&mut uftp).unwrap();
        let sent = || json(lab.host(0), &["status"])["counters"]["multicast_sent"].as_u64();
        for (packets, from, to) in [(400, 0, 1), (900, 3, 4), (1400, 5, 8)] {
            eventually("more has been sent", || sent() > Some(packets));
            lab.apply(Action::Cut {
                from,
                to,
                one_way: false,
            })
            .unwrap();
        }
        assert!(sender.wait(TIMEOUT).unwrap().success(), "{}", sender.log());
        for node in 1..9 {
            let copy = std::fs::read(inbox(node).join(original.file_name().unwrap()));
            assert!(
                copy.unwrap() == std::fs::read(&original).unwrap(),
                "at node {node}"
            );
        }
    }
}
