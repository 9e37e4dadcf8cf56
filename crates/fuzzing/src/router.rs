//! Whole routers, fed arbitrary frames, packets, settings and times.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use mpolsr_node::host::udp_packet;
use mpolsr_node::settings::{PRESETS, Setting, Settings};
use mpolsr_node::{Keys, SendError};
use mpolsr_testnet::{Net, Packet, Plan};
use mpolsr_wire::Port;
use mpolsr_wire::olsr::HostName;

use crate::script::Script;

/// Node 0 has two paths to node 2.
const RING: [usize; NODES + 1] = [0, 1, 2, 3, 0];
const NODES: usize = 4;
const LATENCY: Duration = Duration::from_micros(500);
/// Polls and arrivals for one input, so that none takes long.
const BUDGET: u64 = 3000;
/// A node that is due this often with no time passing would keep a driver spinning.
const MOST_POLLS_AT_ONCE: usize = 100;
const MAX_STEPS: usize = 200;
/// Each setting takes a few of these, most of them at an end of its range.
const VALUES: &str = "0 1 2 7 16 0.07 10ms 60s 1000 128KiB lsrr header plain hand-over off broadcast \
    clearance buffering simple-restoration redundant per-flow backup round-robin rfc3626 etx mprs \
    link olsr dsr smp-dsr 10.0.0.2 10.0.0.0/30 fd00::2";

/// No router panics, spins, sends a batch that the kernel would refuse, or outgrows its buffer.
pub fn node(bytes: &[u8]) -> bool {
    let mut script = Script(bytes);
    let choice = usize::from(script.byte());
    let mut settings = Settings::preset(PRESETS[choice % PRESETS.len()]).expect("a preset");
    settings.dataplane.buffer_bytes = 128 << 10;
    let mut mesh = ring(
        &settings,
        if choice < 128 { Plan::Ipv4 } else { Plan::Ipv6 },
    );
    for _ in 0..MAX_STEPS {
        let Some(action) = script.next() else { break };
        let (kind, node) = (
            usize::from(action) / NODES % 16,
            usize::from(action) % NODES,
        );
        match kind {
            0..8 => traffic(&mut mesh, kind, node, &mut script),
            _ => change(&mut mesh, kind, node, &mut script, &mut settings),
        }
    }
    mesh.run(Duration::from_millis(100));
    (0..NODES).for_each(|node| query(&mut mesh, node));
    mesh.hosts.iter().any(|host| !host.received.is_empty())
}

fn ring(settings: &Settings, plan: Plan) -> Net {
    let mut mesh = Net::build(&[RING], |_| settings.clone());
    (mesh.plan, mesh.steps_left, mesh.capture) = (plan, BUDGET, Some(Vec::new()));
    mesh.wires
        .values_mut()
        .for_each(|wire| wire.delay = LATENCY);
    mesh.most_polls_at_once = MOST_POLLS_AT_ONCE;
    (0..NODES).for_each(|node| start(&mut mesh, node));
    mesh
}

/// The seed depends on nothing that the harness draws, so a kept finding keeps its course.
fn start(mesh: &mut Net, node: usize) {
    let mut seed = [node as u8; 32];
    seed[..8].copy_from_slice(&mesh.now.as_nanos().to_be_bytes());
    mesh.start_seeded(node, seed);
    let (now, groups) = (mesh.now, [group(mesh.plan)]);
    mesh.router(node).set_groups(now, Some(&groups));
    mesh.router(node).set_name(now, HostName::new("node"));
}

fn group(plan: Plan) -> IpAddr {
    match plan.address(0) {
        IpAddr::V4(_) => [230, 0, 0, 1].into(),
        IpAddr::V6(_) => [0xff15, 0, 0, 0, 0, 0, 0, 1].into(),
    }
}

/// Each preset in each family: converge, send, cut a link, send, repeat a frame, and multicast.
pub fn seeds() -> Vec<Vec<u8>> {
    let steps = [
        0, 190, 4, 2, 40, 3, 0, 160, 33, 4, 2, 200, 9, 0, 160, 12, 3, 40, 0, 60, 0, 165, 4, 7, 90,
        2, 0, 160,
    ];
    (0..5)
        .chain(130..135)
        .map(|choice| [&[choice][..], &steps].concat())
        .collect()
}

fn traffic(mesh: &mut Net, kind: usize, node: usize, script: &mut Script) {
    match kind {
        0 => mesh.run(script.span().min(Duration::from_secs(30))),
        1 => {
            let (choice, length, count) = (script.byte(), script.byte(), script.byte() % 64);
            let to = match choice % 8 {
                7 => group(mesh.plan),
                other => mesh.plan.address(other.into()),
            };
            let [from, to] =
                [mesh.plan.address(node), to].map(|it| SocketAddr::new(it, choice.into()));
            let packet = udp_packet(from, to, &vec![0; usize::from(length) * 8]);
            (0..=count).for_each(|_| mesh.inject(node, &packet));
        }
        2 => {
            let (packet, split) = (script.bytes(), usize::from(script.byte()));
            let (head, tail) = packet.split_at(split.min(packet.len()));
            mesh.drive(node, |router, now, io| {
                router.host_packet(now, head, tail, io)
            });
        }
        3..6 => {
            let mut recorded = mesh.capture.iter().flatten();
            let Some((from, to, mut packet)) = recorded.nth_back(script.byte().into()).cloned()
            else {
                return;
            };
            let bytes = packet.bytes();
            let start = usize::from(script.byte()).min(bytes.len());
            bytes[start..]
                .iter_mut()
                .zip(script.bytes())
                .for_each(|(byte, flip)| *byte ^= flip);
            if kind == 5 {
                bytes.truncate(script.byte().into());
            }
            // A unicast to an address outside the ring is recorded too.
            mesh.arrive(from, if kind == 4 { node } else { to % NODES }, packet);
        }
        6 => {
            let (choice, bytes) = (usize::from(script.byte()), script.bytes().into());
            let packet = match choice / 8 % 3 {
                0 => Packet::Datagram(Port::Mesh, bytes),
                1 => Packet::Datagram(Port::Olsr, bytes),
                _ => Packet::Ip(bytes),
            };
            mesh.arrive(choice % 8, node, packet);
        }
        // The host sleeps: time passes and nothing runs.
        _ => mesh.now += script.span(),
    }
}

fn change(mesh: &mut Net, kind: usize, node: usize, script: &mut Script, settings: &mut Settings) {
    match kind {
        8 => return mesh.link(node, RING[node + 1], |wire| wire.cut ^= true),
        9 => {
            let host = &mut mesh.hosts[node];
            (host.settings, host.send_error) = (settings.clone(), None);
            return start(mesh, node);
        }
        15 => return query(mesh, node),
        _ => {}
    }
    let (now, choice) = (mesh.now, usize::from(script.byte()));
    let (other, interface) = (
        mesh.plan.peer(choice % 8),
        mesh.plan.interface(node + choice % 2 * 4, 68 + choice * 8),
    );
    let router = mesh.router(node);
    match (kind, choice / 8 % 4) {
        (10, _) => {
            let setting = Setting::all()
                .nth(choice % Setting::all().count())
                .expect("within the table");
            let value = VALUES
                .split(' ')
                .cycle()
                .nth(script.byte().into())
                .expect("an endless list");
            let mut changed = settings.clone();
            if changed
                .set(setting.name, value)
                .and_then(|()| changed.check())
                .is_ok()
            {
                changed.dataplane.buffer_bytes = settings.dataplane.buffer_bytes;
                *settings = changed;
                router.reconfigure(now, settings);
            }
        }
        (11, 0) => router.set_interfaces(now, &[]),
        (11, _) => router.set_interfaces(now, &[interface]),
        (12, 0) => router.set_keys(now, None),
        (12, secret) => router.set_keys(now, Some(Keys::from_secret([secret as u8; 32]))),
        (13, 0) => mesh.drive(node, |router, now, io| {
            router.link_failed(now, other, Vec::new(), io)
        }),
        (13, 1) => {
            router.set_announcements(now, &[other.address.into(), interface.address.trunc()])
        }
        (13, 2) => router.greet(now),
        (13, _) => router.echo_reply(now, other.address, script.bytes()),
        (_, failure) => {
            mesh.hosts[node].send_error =
                [SendError::Busy, SendError::Blocked].get(failure).copied()
        }
    }
}

fn query(mesh: &mut Net, node: usize) {
    let (now, far) = (mesh.now, mesh.plan.address((node + 2) % NODES));
    let router = mesh.router(node);
    // The queues and the resequencer have 128 KiB each, and check before each packet.
    assert!(router.status(now).buffered_bytes <= 2 * (132 << 10));
    assert!(
        router
            .neighbors(now)
            .iter()
            .all(|link| (0.0..=1.0).contains(&link.lq))
    );
    assert!(
        router
            .routes(now)
            .iter()
            .all(|route| route.cost.is_finite())
    );
    assert!(
        router
            .topology(now)
            .links
            .iter()
            .all(|link| (0.0..=1.0).contains(&link.nlq))
    );
    assert!(
        router
            .paths(now, far)
            .paths
            .iter()
            .all(|path| path.rate_bps.is_finite())
    );
}
