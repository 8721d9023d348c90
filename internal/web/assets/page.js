// Polls the daemon. The chosen key lives in the URL's fragment, so that it can be shared and gone back to.

import { showKey, showMissing } from "./key.js";
import { showHealth, showOverview, suggestions } from "./overview.js";
import { Series } from "./series.js";
import { address, began, byId, fill, keyLink } from "./text.js";

const quick = 200; // milliseconds between polls of a key in memory
const slow = 1000; // and of anything else

let watching = new AbortController();
let overview = { rules: [], events: [] };
let shown = {}; // the key that was last on the chart

const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

async function ask(question) {
  const response = await fetch(question, { signal: AbortSignal.timeout(15_000) });
  return { status: response.status, answer: await response.json() };
}

function showSuggestions() {
  const links = suggestions(overview, byId("rule").value).map((named) => keyLink(named, named.key === shown.key ? "chosen" : ""));
  fill(byId("samples"), links);
}

async function watchOverview() {
  for (; ; await pause(slow)) {
    if (document.hidden) continue;
    try {
      overview = (await ask("ui/overview")).answer;
    } catch {
      byId("calm").hidden = true;
      showHealth("unreachable", "bad", ["The daemon does not answer. This is what it last said; trying again."]);
      continue;
    }
    showOverview(overview);
    showSuggestions();
    const first = overview.open.worst[0]?.event ?? overview.events[0] ?? suggestions(overview, "")[0];
    if (!location.hash && first) location.replace("#" + address(first));
  }
}

// readBack waits its turn: the daemon reads the log for one page at a time.
async function readBack(question, series, signal) {
  for (; !signal.aborted; await pause(slow)) {
    const { status, answer } = await ask("ui/history?" + question).catch(() => ({}));
    if (status === 200) return series.setHistory(answer);
  }
}

async function watchKey() {
  watching.abort();
  const { signal } = (watching = new AbortController());
  let question = location.hash.slice(1);
  let at = new URLSearchParams(question).get("at");
  const series = new Series();
  for (let wait = slow; question && !signal.aborted; await pause(wait)) {
    if (document.hidden) continue;
    const { status, answer } = await ask("ui/key?" + question).catch(() => ({})); // the overview reports an outage
    if (signal.aborted) return;
    wait = status === 200 && answer.source !== "checkpoint" ? quick : slow;
    if (status === 200) {
      shown = answer.stats;
      question = address(shown); // with its rule, so that one chart never mixes two
      if (series.samples.length === 0) {
        if (!shown.episode) at ??= began(answer.events[0]);
        readBack(address(shown, at), series, signal);
      }
      series.add(answer);
      showKey(answer, series, Date.parse(at));
    } else if (status === 404 || (status && series.samples.length === 0)) {
      showMissing(answer.error);
    }
    showSuggestions();
  }
}

byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = address({ rule: byId("rule").value, key: byId("key").value });
});
byId("rule").addEventListener("change", () => {
  if (shown.rule) location.hash = address({ ...shown, rule: byId("rule").value });
  showSuggestions();
});
addEventListener("hashchange", watchKey);
byId("events").addEventListener("click", (event) => event.target.closest("a") && byId("lookup").scrollIntoView({ block: "nearest" }));
watchOverview();
watchKey();
