// The chart's axes. Each has ticks, and gives a value's share of the way along it.

import { digitsFor, number } from "./text.js";

// linearAxis covers the values with some room, and has ticks at round numbers.
export function linearAxis(values) {
  const drawable = values.map((x) => Math.max(-1e300, Math.min(1e300, x)));
  let low = Math.min(...drawable);
  let high = Math.max(...drawable);
  const size = Math.max(Math.abs(low), Math.abs(high));
  const room = high - low > size * 1e-12 ? (high - low) * 0.1 : size * 0.01 || 1;
  low -= room;
  high += room;
  const rough = (high - low) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const ticks = Array.from({ length: 7 }, (_, i) => (Math.ceil(low / step) + i) * step).filter((tick) => tick <= high);
  return { ticks, label: (x) => number(x, digitsFor(size, step)), share: (x) => (x - low) / (high - low) };
}

// logAxis has ticks at powers of ten. Amounts too close together for two of those get a linear axis.
export function logAxis(values) {
  const powers = linearAxis(values.filter((x) => x > 0).map(Math.log10));
  const ticks = powers.ticks.filter(Number.isInteger).map((power) => 10 ** power).filter(Number.isFinite);
  if (ticks.length < 2) return linearAxis(values);
  return { ticks, label: (x) => number(x), share: (x) => powers.share(Math.log10(Math.max(0, x))) };
}

const [second, minute, hour, day] = [1e3, 60e3, 3600e3, 86400e3];
const steps = [
  ...[1, 10, 100, 500],
  ...[1, 2, 5, 10, 15, 30].flatMap((n) => [n * second, n * minute]),
  ...[1, 2, 3, 6, 12].map((n) => n * hour),
  ...[1, 2, 7, 14, 30, 91, 365, 3650, 36500].map((n) => n * day),
].sort((a, b) => a - b);
const breakShare = 0.03; // of the axis, between two stretches

// extent leaves out a few times that lie far from all the others, such as those of a clock that was not yet set.
function extent(points) {
  const at = (share) => points[Math.round(share * (points.length - 1))].time;
  const reach = 20 * (at(0.95) - at(0.05)) || Infinity;
  const near = points.filter(({ time }) => time >= at(0.05) - reach && time <= at(0.95) + reach);
  const to = near.at(-1).time;
  return { from: near[0].time < to ? near[0].time : to - minute, to };
}

function timeLabel(time, step, withDate) {
  const text = new Date(time).toISOString();
  if (step >= day) return text.slice(0, 10);
  const clock = step >= minute ? text.slice(11, 16) : step >= second ? text.slice(11, 19) : text.slice(11, 23);
  return withDate ? `${text.slice(5, 10)} ${clock}` : clock;
}

// timeAxis gives each stretch an equal part. What lies between two is drawn as a break.
export function timeAxis(stretches, tickCount) {
  const width = (1 - breakShare * (stretches.length - 1)) / stretches.length;
  const parts = stretches.map((points, i) => ({ ...extent(points), start: i * (width + breakShare) }));
  const share = (time) => {
    const { from, to, start } = parts.findLast((part) => time >= part.from) ?? parts[0];
    return start + width * Math.max(0, Math.min(1, (time - from) / (to - from)));
  };
  let date = Math.floor(Date.now() / day); // is named where it changes
  const ticks = parts.flatMap(({ from, to }) => {
    const step = steps.find((step) => (to - from) / step <= tickCount * width) ?? steps.at(-1);
    const first = Math.ceil(from / step);
    return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, i) => {
      const time = (first + i) * step;
      const label = timeLabel(time, step, Math.floor(time / day) !== date);
      date = Math.floor(time / day);
      return { time, label };
    });
  });
  const breaks = parts.slice(1).map(({ start }) => [start - breakShare, start]);
  return { share, ticks, breaks, covers: (time) => parts.some(({ from, to }) => time >= from && time <= to) };
}
