import { clock, count, digitsFor, expectedOf, fill, number, score } from "./text.js";

const margin = { top: 12, right: 14, bottom: 26 };
const earlierWidth = 54;
const leastReadings = 30; // across the chart, so that the first few are not stretched over all of it

function shape(tag, className, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries({ class: className, ...attributes })) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// linearAxis covers the values with some room, and has ticks at round numbers.
function linearAxis(values) {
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
function logAxis(values) {
  const powers = linearAxis(values.filter((x) => x > 0).map(Math.log10));
  const ticks = powers.ticks.filter(Number.isInteger).map((power) => 10 ** power).filter(Number.isFinite);
  if (ticks.length < 2) return linearAxis(values);
  return { ticks, label: (x) => number(x), share: (x) => powers.share(Math.log10(Math.max(0, x))) };
}

// timeLabels names as many points as fit between free and width.
function timeLabels(points, x, free, width, y) {
  const labels = [];
  for (const point of points) {
    const text = point.time ? clock(point.time) : `n = ${count(point.n)}`;
    const reach = text.length * 3.5;
    if (x(point.n) - reach < free || x(point.n) + reach > width) continue;
    labels.push(shape("text", "tick", { x: x(point.n), y, "text-anchor": "middle" }, text));
    free = x(point.n) + reach + 60;
  }
  return labels;
}

// bands are the normal range. Each sample's applies to the readings after it, up to the next sample or the edge.
function bands(samples, x, y, edge) {
  return [true, false].map((ready) => {
    const top = [];
    const bottom = [];
    samples.forEach((sample, i) => {
      if (sample.ready !== ready) return;
      const from = x(sample.n + (i > 0 ? 0.5 : 0));
      const to = i + 1 < samples.length ? x(samples[i + 1].n + 0.5) : edge;
      top.push(`${from},${y(sample.high)}`, `${to},${y(sample.high)}`);
      bottom.push(`${from},${y(sample.low)}`, `${to},${y(sample.low)}`);
    });
    return shape("polygon", ready ? "band" : "band warming", { points: [...top, ...bottom.reverse()].join(" ") });
  });
}

// Other events are about a run of readings, and may lie inside the band.
const aboutReading = (event) => event.observed == null;

function anomalyMark({ value, event }, cx, y, labelled) {
  const story = `${clock(event.time)}: ${number(value)}, expected ${number(expectedOf(event))}, z ${score(event.z)} (${event.signal})`;
  const mark = shape("g", "anomaly", {}, shape("circle", "", { cx, cy: y(value), r: 5 }), shape("title", "", {}, story));
  const label = { x: cx, y: y(value) + (event.z < 0 ? 18 : -10), "text-anchor": "middle" };
  if (labelled) mark.append(shape("text", "", label, aboutReading(event) ? `z ${score(event.z)}` : event.signal));
  return mark;
}

// earlierStrip stands the anomalies from before the first sample side by side, each on a stem from what was expected.
function earlierStrip(earlier, left, y, bottom) {
  if (earlier.length === 0) return [];
  const stems = earlier.flatMap((anomaly, i) => {
    const cx = left + (i + 0.5) * earlierWidth;
    const foot = aboutReading(anomaly.event) ? anomaly.event.expected : anomaly.value;
    return [shape("line", "stem", { x1: cx, x2: cx, y1: y(foot), y2: y(anomaly.value) }), anomalyMark(anomaly, cx, y, true)];
  });
  const width = earlier.length * earlierWidth;
  return [
    shape("rect", "earlier", { x: left, y: 4, width, height: bottom - 4, rx: 6 }),
    shape("text", "tick", { x: left + width / 2, y: bottom + margin.bottom - 6, "text-anchor": "middle" }, "earlier"),
    ...stems,
  ];
}

export function drawChart(svg, series, { transform }) {
  const { width, height } = svg.getBoundingClientRect();
  const { samples, marks } = series;
  const earlier = series.earlier.slice(width < 600 ? -1 : 0);
  const latest = samples.at(-1);
  const points = [...marks, ...samples].sort((a, b) => a.n - b.n);
  const values = [...[...marks, ...earlier].map((mark) => mark.value), ...samples.flatMap((s) => [s.value, s.mean, s.low, s.high])];
  const axis = (transform === "log" ? logAxis : linearAxis)(values.filter(Number.isFinite));
  const left = 16 + 7 * Math.max(...axis.ticks.map((tick) => axis.label(tick).length), 2);
  const start = left + earlier.length * earlierWidth + 8;
  const right = width - margin.right;
  const bottom = height - margin.bottom;

  const span = Math.max(leastReadings, latest.n - samples[0].n);
  const x = (n) => start + ((n - samples[0].n) / span) * 0.97 * (right - start);
  const y = (value) => bottom - Math.max(0, Math.min(1, axis.share(value))) * (bottom - margin.top);
  const line = (className, along, pick, end = "") =>
    shape("polyline", className, { points: along.map((point) => `${x(point.n)},${y(pick(point))} `).join("") + end });

  const grid = axis.ticks.flatMap((tick) => [
    shape("line", "grid", { x1: left, x2: right, y1: y(tick), y2: y(tick) }),
    shape("text", "tick", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, axis.label(tick + 0)), // + 0, or it may be -0
  ]);
  fill(svg, [
    shape("g", "", {}, ...earlierStrip(earlier, left, y, bottom)),
    shape("g", "", {}, ...grid, ...timeLabels(points, x, start - 10, width, height - 6)),
    ...bands(samples, x, y, right),
    line("mean", samples, (sample) => sample.mean, `${right},${y(latest.mean)}`),
    line("reading", points, (point) => point.value),
    shape("circle", "latest", { cx: x(latest.n), cy: y(latest.value), r: 3.5 }),
    ...marks.map((mark) => anomalyMark(mark, x(mark.n), y, marks.length <= 6)),
  ]);
}
