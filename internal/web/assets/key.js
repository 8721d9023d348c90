import { drawChart } from "./chart.js";
import { byId, clock, count, digitsFor, element, figure, fill, keyText, labelChips, number, write } from "./text.js";

const tones = { normal: "good", anomalous: "bad", silent: "warn" };
const sources = {
  memory: "live, from this replica's memory",
  checkpoint: "from the last checkpoint in Redis",
  both: "from this replica's memory and the last checkpoint",
};

function figures(view) {
  const { stats } = view;
  const { windows } = stats;
  const level = (x) => number(x, digitsFor(stats.mean, stats.stddev));
  const of = view.transform === "none" ? "" : ` of ${view.transform}`;
  const [range, test] = {
    both: [`${level(view.low)} to ${level(view.high)}`, "|z| > "],
    above: [`up to ${level(view.high)}`, "z > "],
    below: [`down to ${level(view.low)}`, "z < -"],
  }[view.direction];
  return [
    figure("n", count(stats.n)),
    figure(`mean${of}`, level(stats.mean)),
    figure(`variance${of}`, number(stats.variance)),
    figure(`stddev${of}`, number(stats.stddev)),
    figure(`min, max${of}`, `${level(stats.min)}, ${level(stats.max)}`),
    figure("expected", level(view.expected)),
    figure("normal range", view.ready ? range : "not yet"),
    figure(windows ? "last window" : "last reading", level(view.last)),
    figure("at (UTC)", clock(windows?.closed_until ?? stats.time)),
    ...(windows ? [figure("window", windows.of), figure("open window", number(windows.open.at(-1)?.value))] : []),
    figure("detector", `${view.detector}, ${test}${view.threshold}`),
    ...(stats.limits ? [figure("limits", Object.entries(stats.limits).map(([side, limit]) => `${side} ${number(limit)}`).join(", "))] : []),
    ...(stats.episode ? [figure("episode since", clock(stats.episode.since))] : []),
    ...(view.override ? [figure("override", view.override)] : []),
  ];
}

export function showMissing(reason) {
  write(byId("missing"), reason);
  byId("missing").hidden = false;
  byId("found").hidden = true;
}

export function showKey(view, series, at) {
  const { stats } = view;
  const { status } = stats;
  byId("missing").hidden = true;
  byId("found").hidden = false;
  write(byId("name"), keyText(stats.key));
  const progress = status === "warming up" && stats.n < view.warmup ? `: ${count(stats.n)} of ${count(view.warmup)}` : "";
  write(byId("status"), status + progress + (stats.muted ? ", muted" : ""));
  byId("status").className = `badge ${tones[status] ?? ""}`;
  write(byId("source"), `${stats.rule} · ${view.partitions.join(", ")} · ${sources[view.source]}`);
  fill(byId("figures"), figures(view));
  fill(byId("notes"), view.notes.map((note) => element("p", "notice", note)));
  fill(byId("labels"), labelChips(stats.labels));
  write(byId("hint"), `${series.note} · UTC`);
  drawChart(byId("chart"), series, view, at);
}
