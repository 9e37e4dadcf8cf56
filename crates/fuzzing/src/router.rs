//! Whole routers, fed arbitrary frames, packets, settings and times.

use std::net::SocketAddr;
use std::time::Duration;

use mpolsr_node::host::udp_packet;
use mpolsr_node::settings::{PRESETS, Setting, Settings};
use mpolsr_node::{Keys, SendError};
use mpolsr_wire::Port;

use crate::mesh::{Frame, Mesh, NODES};
use crate::script::Script;

const MAX_STEPS: usize = 200;
const PORTS: [Option<Port>; 3] = [Some(Port::Mesh), Some(Port::Olsr), None];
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
    let mut mesh = Mesh::new(&settings, choice >= 128);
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
    mesh.nodes.iter().any(|(_, wire)| wire.delivered > 0)
}

/// Each preset in each family: converge, send, cut a link, send, and repeat a frame.
pub fn seeds() -> Vec<Vec<u8>> {
    let steps = [
        0, 190, 4, 2, 40, 3, 0, 160, 33, 4, 2, 200, 9, 0, 160, 12, 3, 40, 0, 60, 0, 165,
    ];
    (0..5)
        .chain(130..135)
        .map(|choice| [&[choice][..], &steps].concat())
        .collect()
}

fn traffic(mesh: &mut Mesh, kind: usize, node: usize, script: &mut Script) {
    let now = mesh.now;
    match kind {
        0 => mesh.run(script.span().min(Duration::from_secs(30))),
        1 => {
            let (choice, length, count) = (script.byte(), script.byte(), script.byte() % 64);
            let [from, to] = [node, usize::from(choice % 8)]
                .map(|n| SocketAddr::new(mesh.peer(n).address, choice.into()));
            let packet = udp_packet(from, to, &vec![0; usize::from(length) * 8]);
            let (router, wire) = &mut mesh.nodes[node];
            (0..=count).for_each(|_| router.host_packet(now, &packet, &[], wire));
        }
        2 => {
            let (packet, split) = (script.bytes(), usize::from(script.byte()));
            let (head, tail) = packet.split_at(split.min(packet.len()));
            let (router, wire) = &mut mesh.nodes[node];
            router.host_packet(now, head, tail, wire);
        }
        3..6 => {
            let Some(mut frame) = mesh
                .recording
                .iter()
                .nth_back(script.byte().into())
                .cloned()
            else {
                return;
            };
            let start = usize::from(script.byte()).min(frame.bytes.len());
            frame.bytes[start..]
                .iter_mut()
                .zip(script.bytes())
                .for_each(|(byte, flip)| *byte ^= flip);
            match kind {
                4 => frame.to = node,
                5 => frame.bytes.truncate(script.byte().into()),
                _ => {}
            }
            mesh.deliver(frame);
        }
        6 => {
            let choice = usize::from(script.byte());
            let (from, port, bytes) = (choice % 8, PORTS[choice / 8 % 3], script.bytes().into());
            mesh.deliver(Frame {
                from,
                to: node,
                port,
                bytes,
            });
        }
        // The host sleeps: time passes and nothing runs.
        _ => mesh.now += script.span(),
    }
}

fn change(mesh: &mut Mesh, kind: usize, node: usize, script: &mut Script, settings: &mut Settings) {
    match kind {
        8 => return mesh.cut[node] ^= true,
        9 => return mesh.nodes[node] = mesh.start(node, settings),
        15 => return query(mesh, node),
        _ => {}
    }
    let (now, choice) = (mesh.now, usize::from(script.byte()));
    let (other, interface) = (
        mesh.peer(choice % 8),
        mesh.interface(node + choice % 2 * 4, 68 + choice * 8),
    );
    let (router, wire) = &mut mesh.nodes[node];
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
        (13, 0) => router.link_failed(now, other, Vec::new(), wire),
        (13, 1) => {
            router.set_announcements(now, &[other.address.into(), interface.address.trunc()])
        }
        (13, 2) => router.greet(now),
        (13, _) => router.echo_reply(now, other.address, script.bytes()),
        (_, failure) => wire.failure = [SendError::Busy, SendError::Blocked].get(failure).copied(),
    }
}

fn query(mesh: &mut Mesh, node: usize) {
    let (now, far) = (mesh.now, mesh.peer((node + 2) % NODES).address);
    let (router, _) = &mut mesh.nodes[node];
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
