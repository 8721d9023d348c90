import { clock, count, digitsFor, fill, number } from "./text.js";

const margin = { top: 22, right: 14, bottom: 26 };
const leastReadings = 30; // across the chart, so that the first few are not stretched over all of it

function shape(tag, className, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries({ class: className, ...attributes })) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// valueAxis covers the values with some room, and has ticks at round numbers.
function valueAxis(values) {
  const drawable = values.map((x) => Math.max(-1e300, Math.min(1e300, x)));
  let low = Math.min(...drawable);
  let high = Math.max(...drawable);
  const size = Math.max(Math.abs(low), Math.abs(high));
  const room = high - low > size * 1e-12 ? (high - low) * 0.08 : size * 0.01 || 1;
  low -= room;
  high += room;
  const rough = (high - low) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const ticks = Array.from({ length: 7 }, (_, i) => (Math.ceil(low / step) + i) * step).filter((tick) => tick <= high);
  return { low, high, ticks, label: (x) => number(x, digitsFor(size, step)) };
}

// timeLabels names as many points as fit, counting from the left so that they scroll with their points.
function timeLabels(points, x, width, y) {
  const labels = [];
  let free = 0;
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

function anomalyMark({ n, value, event }, x, y, labelled) {
  const story = `${clock(event.time)}: ${number(value)}, expected ${number(event.expected)}, z ${number(event.z, 3)} (${event.signal})`;
  const mark = shape("g", "anomaly", {}, shape("circle", "", { cx: x(n), cy: y(value), r: 5 }), shape("title", "", {}, story));
  if (labelled) mark.append(shape("text", "", { x: x(n) - 10, y: y(value) + 4, "text-anchor": "end" }, `z ${number(event.z, 3)}`));
  return mark;
}

export function drawChart(svg, { samples, marks }) {
  const { width, height } = svg.getBoundingClientRect();
  const latest = samples.at(-1);
  const points = [...marks, ...samples].sort((a, b) => a.n - b.n);
  const axis = valueAxis([...marks.map((mark) => mark.value), ...samples.flatMap((s) => [s.value, s.mean, s.low, s.high])]);
  const left = 16 + 7 * Math.max(...axis.ticks.map((tick) => axis.label(tick).length), 2);
  const right = width - margin.right;
  const bottom = height - margin.bottom;

  const span = Math.max(leastReadings, latest.n - points[0].n);
  const x = (n) => left + ((n - points[0].n) / span + 0.01) * 0.96 * (right - left);
  const y = (value) => bottom - Math.max(0, Math.min(1, (value - axis.low) / (axis.high - axis.low))) * (bottom - margin.top);
  const line = (className, along, pick, end = "") =>
    shape("polyline", className, { points: along.map((point) => `${x(point.n)},${y(pick(point))} `).join("") + end });

  const grid = axis.ticks.flatMap((tick) => [
    shape("line", "grid", { x1: left, x2: right, y1: y(tick), y2: y(tick) }),
    shape("text", "tick", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, axis.label(tick + 0)),
  ]);
  fill(svg, [
    shape("g", "", {}, ...grid, ...timeLabels(points, x, width, height - 6)),
    ...bands(samples, x, y, right),
    line("mean", samples, (sample) => sample.mean, `${right},${y(latest.mean)}`),
    line("reading", points.filter((point) => point.n >= samples[0].n), (point) => point.value),
    shape("circle", "latest", { cx: x(latest.n), cy: y(latest.value), r: 3.5 }),
    ...marks.map((mark) => anomalyMark(mark, x, y, marks.length <= 6)),
  ]);
}
