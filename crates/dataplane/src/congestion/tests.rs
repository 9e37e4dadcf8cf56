use super::*;

const TARGET: Target = Target::Steady(Duration::from_millis(5));

/// Keeps the window full on a link of `rate` bytes a second; gives the last queueing delay.
fn saturate(
    control: &mut Congestion,
    now: &mut Instant,
    rate: f64,
    idle: f64,
    rounds: usize,
) -> f64 {
    let mut queue = 0.0;
    for _ in 0..rounds {
        queue = (control.window() as f64 / rate - idle).max(0.0);
        let round_trip = Duration::from_secs_f64(idle + queue);
        let delay = Delay((4e6 + (idle / 2.0 + queue) * 1e6) as u32);
        *now += round_trip;
        control.on_limited();
        control.on_sample(
            *now,
            Sample {
                delivered: control.window(),
                in_flight: control.window(),
                delay,
                round_trip,
            },
            TARGET,
        );
    }
    queue
}

#[test]
fn the_queue_stays_near_the_target_for_minutes_and_through_a_change_of_rate() {
    let mut now = Instant::ZERO;
    let mut control = Congestion::new(now);
    for rate in [12.5e6, 1.25e6, 6e6] {
        let queues: Vec<_> = (0..3000)
            .map(|_| saturate(&mut control, &mut now, rate, 0.04, 1))
            .collect();
        let settled = &queues[20..];
        let idle = settled.iter().filter(|&&queue| queue == 0.0).count();
        let mean = settled.iter().sum::<f64>() / settled.len() as f64;
        assert!(
            idle < 100 && mean < 0.02,
            "{rate}: idle {idle} times, mean queue {mean}"
        );
    }
}

#[test]
fn a_longer_idle_delay_is_not_mistaken_for_a_queue_for_long() {
    let mut now = Instant::ZERO;
    let mut control = Congestion::new(now);
    saturate(&mut control, &mut now, 2.5e6, 0.002, 100);
    saturate(&mut control, &mut now, 2.5e6, 0.1, 25);
    assert!(control.window() >= 250_000, "{}", control.window());
}

#[test]
fn jitter_is_not_mistaken_for_a_queue() {
    let (mut now, mut random) = (Instant::ZERO, fastrand::Rng::with_seed(1));
    let mut control = Congestion::new(now);
    let (rate, idle) = (2.5e6, 0.03);
    for _ in 0..2000 {
        let wait = (control.window() as f64 / rate - idle)
            .max(0.0)
            .max(0.02 * random.f64().sqrt());
        let round_trip = Duration::from_secs_f64(idle + wait);
        now += round_trip / 4;
        control.on_limited();
        let (in_flight, delay) = (control.window(), Delay((wait * 1e6) as u32));
        control.on_sample(
            now,
            Sample {
                delivered: in_flight / 4,
                in_flight,
                delay,
                round_trip,
            },
            TARGET,
        );
    }
    assert!(
        control.window() as f64 > rate * idle,
        "{}",
        control.window()
    );
}

#[test]
fn the_pauses_between_bursts_do_not_make_a_way_seem_slow() {
    let (mut now, mut control) = (Instant::ZERO, Congestion::new(Instant::ZERO));
    // Each burst takes 20 ms, a frame in each, and as long again passes until the next.
    for _ in 0..50 {
        for frames in [5, 10, 15, 20] {
            let round_trip = Duration::from_millis(frames as u64);
            let sample = Sample {
                delivered: 5 * FRAME,
                in_flight: (25 - frames) * FRAME,
                delay: Delay(round_trip.as_micros() as u32),
                round_trip,
            };
            control.on_sample(now + round_trip, sample, TARGET);
        }
        now += Duration::from_millis(40);
    }
    let frames_per_ms = control.estimate().capacity() / FRAME as f64 / 1e3;
    assert!((0.95..1.05).contains(&frames_per_ms), "{frames_per_ms}");
}
