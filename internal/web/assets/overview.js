import { byId, clock, count, element, expectedOf, figure, fill, keyLink, number, score, write } from "./text.js";

const cell = (...children) => element("td", "", ...children);
const numberCell = (text) => element("td", "number", text);

function eventRow(event) {
  const tone = event.type === "resolved" ? "good" : event.severity === "critical" ? "bad" : "warn";
  const badge = element("span", `badge ${tone}`, tone === "bad" ? `critical ${event.type}` : event.type);
  const row = element(
    "tr",
    "",
    cell(clock(event.time)),
    cell(badge),
    element("td", "key", keyLink(event)),
    cell(event.rule),
    cell(event.signal),
    numberCell(number(event.value)),
    numberCell(number(expectedOf(event))),
    numberCell(score(event.z)),
  );
  row.title = `From ${event.source.topic}:${event.source.partition} at offset ${event.source.offset}`;
  return row;
}

function partitionRow(p) {
  const reader = !p.owned ? "elsewhere" : p.offset == null ? "restoring" : "here";
  return element(
    "tr",
    p.owned ? "" : "quiet",
    element("td", "key", `${p.topic}:${p.partition}`),
    cell(reader),
    numberCell(count(p.offset)),
    numberCell(count(p.lag)),
    numberCell(p.checkpoint_age == null ? "–" : `${count(Math.round(p.checkpoint_age))} s ago`),
  );
}

export function showHealth(text, tone, problems) {
  write(byId("ready"), text);
  byId("ready").className = `badge ${tone}`;
  fill(byId("problems"), problems.map((problem) => element("p", "notice", problem)));
}

export function showOverview({ group, ready, problems, rules, partitions, events, event_count }) {
  const sum = (items, pick) => count(items.reduce((total, item) => total + (pick(item) ?? 0), 0));
  write(byId("group"), `group ${group}`);
  showHealth(ready ? "ready" : "not ready", ready ? "good" : "warn", problems);
  fill(byId("totals"), [
    figure("keys here", sum(rules, (rule) => rule.keys)),
    figure("events here", count(event_count)),
    figure("group lag", sum(partitions, (p) => p.lag)),
  ]);
  fill(byId("rule"), [...(rules.length > 1 ? [new Option("any rule", "")] : []), ...rules.map((rule) => new Option(rule.name))]);
  fill(byId("events"), events.map(eventRow));
  fill(byId("partitions"), partitions.map(partitionRow));
  byId("no-events").hidden = events.length > 0;
  byId("no-partitions").hidden = partitions.length > 0;
}

// suggestions are keys from the checkpoint or, before there is one, from events. Each comes once, under its first rule.
export function suggestions({ rules, events }, onlyRule) {
  const sampled = rules.flatMap((rule) => rule.samples.map((sample) => ({ ...sample, rule: rule.name })));
  const ofRule = (named) => !onlyRule || named.rule === onlyRule;
  const keys = sampled.some(ofRule) ? sampled : events;
  return [...Map.groupBy(keys.filter(ofRule), (named) => named.key).values()].map(([first]) => first).slice(0, 12);
}
