// Numbers as people read them.

const UNKNOWN = "–";

/** @param {number} bitsPerSecond */
export function rate(bitsPerSecond) {
  const units = ["bit/s", "kbit/s", "Mbit/s", "Gbit/s"];
  let [value, unit] = [bitsPerSecond, 0];
  for (; value >= 999.5 && unit < units.length - 1; unit++) value /= 1000;
  return `${value.toFixed(unit > 0 && value < 99.95 ? 1 : 0)} ${units[unit]}`;
}

/** @param {number | null} ms */
export function delay(ms) {
  return ms === null ? UNKNOWN : `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;
}

/** What a full frame takes on a link or path, if it takes airtime.
 * @param {{ airtime_ms: number | null, capacity_bps: number | null }} way */
export function airtime({ airtime_ms, capacity_bps }) {
  return airtime_ms === null || capacity_bps === null
    ? []
    : [`airtime ${delay(airtime_ms)}`, rate(capacity_bps)];
}

/** @param {number | null} ratio */
export function percent(ratio) {
  return ratio === null ? UNKNOWN : `${(ratio * 100).toFixed(ratio > 0 && ratio < 0.1 ? 1 : 0)}%`;
}

/** @param {number | null} cost */
export function etx(cost) {
  return cost === null ? UNKNOWN : cost.toFixed(2);
}

/** @param {number} seconds */
export function span(seconds) {
  if (seconds < 120) return `${Math.max(0, Math.floor(seconds))} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

/** @param {number} number @param {string} noun */
export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/** One of several links to a neighbour, with its part of their traffic.
 * @param {{ interface: string, share: number | null }} link */
export function linkShare(link) {
  return link.share === null ? link.interface : `${link.interface} ${percent(link.share)}`;
}
