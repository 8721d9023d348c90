// What the page knows of one key: its past from the log, and what polls have seen since. Times are in milliseconds.

const maxSamples = 240;
const maxPast = 2000;

const byTime = (a, b) => a.time - b.time;

export class Series {
  samples = [];
  note = "Reading the log…";
  #past = [[]]; // unbroken stretches of readings
  #anomalies = new Map(); // by event id

  setHistory({ stretches, note }) {
    if (stretches.length > 0) this.#past = stretches.map((points) => points.map(([time, value]) => ({ time, value })));
    this.note = note;
  }

  add(view) {
    const { n } = view.stats;
    // The key was reset, or is being replayed after a restore: the old ranges no longer hold.
    if (n < this.samples.at(-1)?.n) this.#retire(this.samples.length);
    if (n !== this.samples.at(-1)?.n) {
      const { last: value, mean, ready, direction } = view;
      const low = direction === "above" ? -Infinity : view.low;
      const high = direction === "below" ? Infinity : view.high;
      const at = view.stats.windows?.closed_until ?? view.stats.time;
      this.samples.push({ n, time: at ? Date.parse(at) : Date.now(), value, mean, low, high, ready, calm: !view.stats.episode });
    }
    if (this.samples.length > maxSamples) this.#retire(1);

    // An anomalous reading seldom lasts until the next poll, but its event does.
    for (const event of view.events.toReversed()) {
      if (event.type === "anomaly" && event.time) this.#anomalies.set(event.id, { time: Date.parse(event.time), value: event.value, event });
    }
    if (this.#anomalies.size > maxSamples) this.#anomalies.delete(this.#anomalies.keys().next().value);
  }

  // retire keeps only the readings of the oldest samples.
  #retire(count) {
    const last = this.#past.at(-1);
    last.push(...this.samples.splice(0, count).filter(({ time }) => !(time <= last.at(-1)?.time)));
    last.splice(0, last.length - maxPast);
  }

  get marks() {
    return [...this.#anomalies.values()];
  }

  // stretches are all the readings, in order of time.
  get stretches() {
    const last = this.#past.at(-1);
    const live = [...this.marks, ...this.samples].filter(({ time }) => !(time <= last.at(-1)?.time));
    return [...this.#past.slice(0, -1), [...last, ...live].sort(byTime)];
  }
}
