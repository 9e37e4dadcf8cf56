//! The dataplane's speed from node 0 through one relay to node 2, at MTU 1500 with no rate limit.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use etherparse::UdpHeader;
use nix::sys::socket::{
    AddressFamily, SockFlag, SockProtocol, SockType, SockaddrStorage, bind, socket,
};

use super::baselines::{route_statically, start_tinc};
use super::case::Contender::{Kernel, Keyed, Mpolsr, Tinc};
use super::case::{Case, Contender, figure};
use super::pathfinding;
use super::trial::{TIMEOUT, Trial, goodput, largest_memory, ping, quantile, seconds, send};
use crate::error::{Context, Result};
use crate::flows::Figures;
use crate::lab::Lab;
use crate::process::Process;
use crate::wait::{join, sleep};

const FORWARDERS: &[Contender] = &[Mpolsr, Keyed, Tinc, Kernel];
const PORT: u16 = 9;
/// The unit of /proc/stat.
const USER_HZ: f64 = 100.0;

pub(super) const CASES: &[Case] = &[
    Case {
        name: "speed/tcp",
        title: "One TCP flow through one relay; the median of three runs",
        contenders: FORWARDERS,
        alone: true,
        figures: &[
            figure("goodput (Gbit/s)", 2),
            figure("CPU of the whole machine (s per Gbit)", 2),
            figure("of the kernel", 2)
                .ratio(0, Kernel)
                .at_least(0.4)
                .binding(&[Mpolsr]),
            figure("times tinc", 1)
                .ratio(0, Tinc)
                .at_least(10.0)
                .binding(&[Mpolsr]),
            figure("of mpolsr without a key", 2)
                .ratio(0, Mpolsr)
                .at_least(0.5)
                .binding(&[Keyed]),
        ],
        run: tcp,
    },
    Case {
        name: "speed/packets",
        title: "UDP packets of 64 bytes through one relay, as fast as one thread sends them",
        contenders: FORWARDERS,
        alone: true,
        figures: &[
            figure("delivered (thousands a second)", 0),
            figure("of the kernel", 2).ratio(0, Kernel),
        ],
        run: |trial| Ok(vec![blast(&chain(trial)?.0, 1, 64)? / 1e3]),
    },
    Case {
        name: "speed/latency",
        title: "500 pings through one idle relay",
        contenders: FORWARDERS,
        alone: true,
        figures: &[
            figure("median round trip (µs)", 0),
            figure("99th percentile (µs)", 0),
            figure("median added to the kernel's (µs)", 0).excess(0, Kernel),
        ],
        run: |trial| {
            let times = ping(&chain(trial)?.0, 0, 2, 500, 0.004)?;
            Ok([0.5, 0.99]
                .map(|share| quantile(times.clone(), share) * 1e3)
                .into())
        },
    },
    Case {
        name: "speed/flows",
        title: "UDP packets of 1,200 bytes through one relay, in one flow and in 10,000",
        contenders: &[Mpolsr, Kernel],
        alone: true,
        figures: &[
            figure("one flow (Gbit/s)", 2),
            figure("10,000 flows (Gbit/s)", 2),
            figure("kept (%)", 0),
            figure("memory of the largest node (MB)", 1),
        ],
        run: flows,
    },
    pathfinding::CASE,
];

/// The network, and any processes that must live as long.
fn chain(trial: &Trial) -> Result<(Lab, Vec<Process>)> {
    let lab = trial.mesh("link = [{ chain = [0, 1, 2] }]\nflow = [{ kind = 'iperf3', from = 0, to = 2, duration = '4s' }]")?;
    let helpers = match trial.contender {
        Tinc => start_tinc(&lab)?,
        Kernel => route_statically(&lab, [0, 1, 2]).map(|()| Vec::new())?,
        _ => Vec::new(),
    };
    lab.await_reach(0, 2, lab.address(2), TIMEOUT)?;
    if trial.contender == Tinc {
        // tinc falls back on TCP until it has probed the path's MTU.
        ping(&lab, 0, 2, 25, 0.2)?;
    }
    Ok((lab, helpers))
}

fn tcp(trial: &Trial) -> Result<Vec<f64>> {
    let (lab, _helpers) = chain(trial)?;
    let (mut rates, mut gigabits) = (Vec::new(), 0.0);
    let before = busy_seconds()?;
    for _ in 0..3 {
        let figures = send(&lab, 0)?;
        rates.push(goodput(&figures, 1)? / 1e3);
        if let Figures::Iperf3 {
            each_second_bps, ..
        } = figures
        {
            gigabits += each_second_bps.iter().sum::<f64>() / 1e9;
        }
    }
    Ok(vec![
        quantile(rates, 0.5),
        (busy_seconds()? - before) / gigabits,
    ])
}

/// The time that all cores have spent in user mode, the kernel and interrupts.
fn busy_seconds() -> Result<f64> {
    let text = fs::read_to_string("/proc/stat").to("read /proc/stat")?;
    let fields: Vec<f64> = text
        .split_whitespace()
        .skip(1)
        .map_while(|field| field.parse().ok())
        .collect();
    Ok([0, 1, 2, 5, 6]
        .iter()
        .filter_map(|&column| fields.get(column))
        .sum::<f64>()
        / USER_HZ)
}

fn flows(trial: &Trial) -> Result<Vec<f64>> {
    const SIZE: usize = 1200;
    let (lab, _helpers) = chain(trial)?;
    let gigabits = |flows| blast(&lab, flows, SIZE).map(|rate| rate * SIZE as f64 * 8e-9);
    let (one, many) = (gigabits(1)?, gigabits(10_000)?);
    Ok(vec![one, many, many * 100.0 / one, largest_memory(&lab)?])
}

/// The packets a second that arrive while `flows` flows take turns, sent flat out.
fn blast(lab: &Lab, flows: usize, size: usize) -> Result<f64> {
    const RAMP: Duration = Duration::from_secs(1);
    const WINDOW: Duration = Duration::from_secs(3);
    let receiver = lab.host(2).udp((lab.address(2), PORT))?;
    receiver
        .set_read_timeout(Some(Duration::from_millis(100)))
        .to("set up the receiver")?;
    let (source, target) = (lab.address(0), lab.address(2));
    let sender = lab
        .host(0)
        .enter(|| raw_udp_socket(source, target))
        .to("open a raw socket")?;
    let headers: Vec<_> = (10_000..)
        .take(flows)
        .map(|port| udp_header(source, port, target, size))
        .collect();
    let over = AtomicBool::new(false);
    let running = || !over.load(Ordering::Relaxed);
    let start = Instant::now();
    let received = thread::scope(|scope| {
        scope.spawn(|| {
            let mut packet = vec![0; UdpHeader::LEN + size];
            for header in headers.iter().cycle().take_while(|_| running()) {
                packet[..UdpHeader::LEN].copy_from_slice(header);
                // What a full queue refuses is simply not delivered.
                let _ = sender.send(&packet);
            }
        });
        let counter = scope.spawn(|| {
            let (mut buffer, mut count) = (vec![0; size], 0u64);
            while running() {
                count += u64::from(
                    receiver.recv(&mut buffer).is_ok()
                        && (RAMP..RAMP + WINDOW).contains(&start.elapsed()),
                );
            }
            count
        });
        let slept = sleep(RAMP + WINDOW);
        over.store(true, Ordering::Relaxed);
        slept.map(|()| join(counter))
    })?;
    // Lets the queues drain before anything else is measured.
    sleep(seconds(1))?;
    lab.check_routers()?;
    Ok(received as f64 / WINDOW.as_secs_f64())
}

/// One socket that sends from any port, so that many flows cost the sender no more than one.
fn raw_udp_socket(source: IpAddr, target: IpAddr) -> io::Result<UdpSocket> {
    let raw = socket(
        AddressFamily::Inet,
        SockType::Raw,
        SockFlag::SOCK_CLOEXEC,
        SockProtocol::Udp,
    )?;
    bind(
        raw.as_raw_fd(),
        &SockaddrStorage::from(SocketAddr::new(source, 0)),
    )?;
    let socket = UdpSocket::from(raw);
    socket.connect((target, PORT)).map(|()| socket)
}

/// The header of a datagram that holds `size` zeros.
fn udp_header(
    source: IpAddr,
    source_port: u16,
    target: IpAddr,
    size: usize,
) -> [u8; UdpHeader::LEN] {
    let (IpAddr::V4(source), IpAddr::V4(target)) = (source, target) else {
        unreachable!("the chain is IPv4")
    };
    let length = (UdpHeader::LEN + size) as u16;
    let mut header = UdpHeader {
        source_port,
        destination_port: PORT,
        length,
        checksum: 0,
    };
    header.checksum = header
        .calc_checksum_ipv4_raw(source.octets(), target.octets(), &vec![0; size])
        .unwrap_or(0);
    header.to_bytes()
}
