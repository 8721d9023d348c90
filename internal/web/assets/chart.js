import { linearAxis, logAxis, timeAxis } from "./axes.js";
import { clock, expectedOf, fill, number, score } from "./text.js";

const margin = { top: 12, right: 14, bottom: 26 };
const nextWidth = 18; // on the right, for the range in which the next reading is normal

function shape(tag, className, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries({ class: className, ...attributes })) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// bands are the normal range. Each sample's applies to the readings after it, up to the next sample or the edge.
function bands(samples, x, y, edge) {
  return [true, false].map((ready) => {
    const top = [];
    const bottom = [];
    samples.forEach((sample, i) => {
      if (sample.ready !== ready) return;
      const to = i + 1 < samples.length ? x(samples[i + 1].time) : edge;
      top.push(`${x(sample.time)},${y(sample.high)}`, `${to},${y(sample.high)}`);
      bottom.push(`${x(sample.time)},${y(sample.low)}`, `${to},${y(sample.low)}`);
    });
    return shape("polygon", ready ? "band" : "band warming", { points: [...top, ...bottom.reverse()].join(" ") });
  });
}

// The log does not say what was normal at the time, so the first range that the page saw is carried back in outline.
// One from within an episode is not: it may have followed the fault.
function carriedBack({ time, low, high, ready, calm }, x, y, left) {
  const edges = ready && calm ? [low, high].filter(Number.isFinite) : [];
  return edges.map((edge) => shape("line", "carried", { x1: left, x2: x(time), y1: y(edge), y2: y(edge) }));
}

function anomalyMark({ value, event }, cx, y, labelled) {
  const story = `${clock(event.time)}: ${number(value)}, expected ${number(expectedOf(event))}, z ${score(event.z)} (${event.signal})`;
  const mark = shape("g", "anomaly", {}, shape("circle", "", { cx, cy: y(value), r: 5 }), shape("title", "", {}, story));
  const label = { x: cx, y: y(value) + (event.z < 0 ? 18 : -10), "text-anchor": "middle" };
  // Other events are about a run of readings or a limit, and may lie inside the band.
  const aboutReading = event.observed == null && !["limit", "dwell"].includes(event.signal);
  if (labelled) mark.append(shape("text", "", label, aboutReading ? `z ${score(event.z)}` : event.signal));
  return mark;
}

// nearLimits leaves out a limit so far from the values that showing it would flatten them.
function nearLimits(limits, values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return Object.values(limits ?? {}).filter((limit) => limit >= low - 2 * (high - low) && limit <= high + 2 * (high - low));
}

// drawChart marks the open episode and at, which is the time in a link.
export function drawChart(svg, series, { transform, stats: { limits, episode } }, at) {
  const { width, height } = svg.getBoundingClientRect();
  const times = timeAxis(series.stretches, width / 130);
  const shown = ({ time }) => times.covers(time);
  const stretches = series.stretches.map((points) => points.filter(shown));
  const marks = series.marks.filter(shown);
  const latest = series.samples.at(-1);
  const samples = series.samples.filter((sample) => sample === latest || shown(sample)).sort((a, b) => a.time - b.time);
  const values = [...[...stretches.flat(), ...marks].map((point) => point.value), ...samples.flatMap((s) => [s.mean, s.low, s.high])].filter(Number.isFinite);
  const lines = nearLimits(limits, values);
  const axis = (transform === "log" ? logAxis : linearAxis)([...values, ...lines]);
  const left = 16 + 7 * Math.max(...axis.ticks.map((tick) => axis.label(tick).length), 2);
  const right = width - margin.right;
  const bottom = height - margin.bottom;

  const along = (share) => left + share * (right - nextWidth - left);
  const x = (time) => along(times.share(time));
  const y = (value) => bottom - Math.max(0, Math.min(1, axis.share(value))) * (bottom - margin.top);
  const line = (className, points, pick, end = "") =>
    shape("polyline", className, { points: points.map((point) => `${x(point.time)},${y(pick(point))} `).join("") + end });
  const column = (className, from, to) => shape("rect", className, { x: from, y: margin.top, width: to - from, height: bottom - margin.top });

  const grid = axis.ticks.flatMap((tick) => [
    shape("line", "grid", { x1: left, x2: right, y1: y(tick), y2: y(tick) }),
    shape("text", "tick", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, axis.label(tick + 0)), // + 0, or it may be -0
  ]);
  const clocks = times.ticks.map(({ time, label }) => shape("text", "tick time", { x: x(time), y: height - 6, "text-anchor": "middle" }, label));
  const limitLines = lines.flatMap((limit) => [
    shape("line", "limit", { x1: left, x2: right, y1: y(limit), y2: y(limit) }),
    shape("text", "limit", { x: left + 4, y: y(limit) - 4 }, `limit ${number(limit)}`),
  ]);
  const backdrop = [
    ...(episode?.since ? [column("episode", x(Date.parse(episode.since)), right)] : []),
    ...(times.covers(at) ? [column("asked", x(at) - 0.5, x(at) + 0.5)] : []),
    ...times.breaks.map(([from, to]) => column("break", along(from), along(to))),
  ];
  fill(svg, [
    shape("g", "", {}, ...grid, ...clocks),
    shape("g", "", {}, ...backdrop, ...limitLines, ...carriedBack(samples[0], x, y, left)),
    ...bands(samples, x, y, right),
    line("mean", samples, (sample) => sample.mean, `${right},${y(latest.mean)}`),
    ...stretches.map((points) => line("reading", points, (point) => point.value)),
    shape("circle", "latest", { cx: x(latest.time), cy: y(latest.value), r: 3.5 }),
    ...marks.map((mark) => anomalyMark(mark, x(mark.time), y, marks.length <= 6)),
  ]);
}
