//! Leaving out the paths that delay every packet and add too little to be worth it.

use std::time::Duration;

use mpolsr_wire::Instant;

use super::path::PathState;

/// A path must add the share of the traffic that its delay is of this, within these bounds.
const DELAY_WORTH_ALL: Duration = Duration::from_millis(500);
const LEAST_SHARE: f64 = 0.04;
const GREATEST_SHARE: f64 = 0.15;
/// A round trip longer than the shortest by this, for this long, is no hiccup.
const NOTICEABLE_DELAY: Duration = Duration::from_millis(8);
const PATIENCE: Duration = Duration::from_millis(300);
const LONGEST_SETBACK: Duration = Duration::from_millis(35);
const SHUN_TIME: Duration = Duration::from_secs(15);

pub fn shun(now: Instant, paths: &mut [PathState]) {
    let is_busy =
        |path: &PathState| !path.meter.idle_for(now, PATIENCE) && now >= path.shunned_until;
    let busy = || paths.iter().filter(|path| is_busy(path));
    let total: f64 = busy().map(|path| path.window.rate()).sum();
    let shortest_trip = busy()
        .filter_map(|path| path.round_trip)
        .min()
        .unwrap_or_default();
    let is_loaded = busy().any(|path| path.is_busy(now));
    let owed = |delay: Duration| {
        total
            * delay
                .div_duration_f64(DELAY_WORTH_ALL)
                .clamp(LEAST_SHARE, GREATEST_SHARE)
    };
    for path in paths.iter_mut() {
        // A slow path may only be starting. It is judged by what it carries when surely full.
        let is_full = path
            .bottleneck(now)
            .is_some_and(|known| known.certain_rounds >= 2);
        // One whose retransmissions take long is judged at once: each stalls the whole flow.
        let stalls = !path.preferred && path.setback(now) > LONGEST_SETBACK;
        let is_thin = (is_full || stalls) && path.window.rate() < owed(path.hold_up(now));
        // Beside a quick one TCP slows down until no queue stands, but its round trip tells.
        let delay = path
            .round_trip
            .unwrap_or_default()
            .saturating_sub(shortest_trip);
        let drags = path.preferred
            && is_loaded
            && is_busy(path)
            && delay > NOTICEABLE_DELAY
            && path.window.rate() < owed(delay);
        path.thin_since = drags.then(|| path.thin_since.unwrap_or(now));
        if is_thin || path.thin_since.is_some_and(|since| now - since >= PATIENCE) {
            path.shunned_until = now + SHUN_TIME;
        }
    }
}
