import { began, byId, clock, count, element, expectedOf, figure, fill, keyLink, keyText, labelChips, number, score, write } from "./text.js";

const cell = (...children) => element("td", "", ...children);
const numberCell = (text) => element("td", "number", text);

function eventRow(event) {
  const ending = event.reason === "recovered" ? "good" : ""; // no other end is an all-clear
  const tone = event.type === "resolved" ? ending : event.severity === "critical" ? "bad" : "warn";
  const name = tone === "bad" ? `critical ${event.type}` : event.reason ? `${event.type}: ${event.reason}` : event.type;
  const badge = element("span", `badge ${tone}`, name);
  const row = element(
    "tr",
    "",
    cell(clock(event.time)),
    cell(badge),
    element("td", "key", keyLink(event, "", began(event))),
    cell(event.rule),
    cell(event.signal),
    numberCell(number(event.value)),
    numberCell(number(expectedOf(event))),
    numberCell(score(event.z)),
  );
  row.title = `From ${event.source.topic}:${event.source.partition} at offset ${event.source.offset}`;
  return row;
}

function episodeRow({ event, sentence }) {
  return element(
    "tr",
    "",
    cell(element("span", `badge ${event.severity === "critical" ? "bad" : "warn"}`, event.severity)),
    element("td", "key", keyLink(event)),
    cell(event.rule),
    element("td", "sentence", keyText(sentence), " ", ...labelChips(event.labels)),
  );
}

function showOpen({ count: all, critical, worst, doubt }) {
  const listed = worst.length < all ? `; the worst ${worst.length} are listed` : "";
  write(byId("open-count"), all > 0 ? `${count(all)} open in the whole group, ${count(critical)} critical${listed}` : "");
  fill(byId("open"), worst.map(episodeRow));
  fill(byId("open-doubt"), doubt ? [element("p", "notice", doubt)] : []);
  byId("calm").hidden = all > 0 || doubt !== "";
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

export function showOverview({ group, ready, open, problems, rules, partitions, events, event_count }) {
  const sum = (items, pick) => count(items.reduce((total, item) => total + (pick(item) ?? 0), 0));
  write(byId("group"), `group ${group}`);
  showHealth(ready ? "ready" : "not ready", ready ? "good" : "warn", problems);
  showOpen(open);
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
