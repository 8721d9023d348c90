// What the page has seen of one key. The daemon keeps no history, so this is built from polls.

const maxSamples = 240;
const maxEarlier = 3;

// A reading's place is its number, n: unlike its time, that never stands still or goes back.
export class Series {
  samples = [];
  earlier = []; // the last anomalies before the first sample
  #anomalies = new Map(); // by event id

  add(view) {
    const { n, time } = view.stats;
    if (n < this.samples.at(-1)?.n) {
      // The key was reset, or is being replayed after a restore.
      this.samples = [];
      this.#anomalies.clear();
    }
    this.#addAnomalies(view);
    if (n !== this.samples.at(-1)?.n) {
      const { last: value, mean, ready, direction } = view;
      const low = direction === "above" ? -Infinity : view.low;
      const high = direction === "below" ? Infinity : view.high;
      this.samples.push({ n, time, value, mean, low, high, ready });
    }
    if (this.samples.length > maxSamples) this.samples.shift();

    const passed = (anomaly) => anomaly?.n < this.samples[0].n;
    this.earlier = view.events.map((event) => this.#anomalies.get(event.id)).filter(passed).slice(0, maxEarlier).reverse();
    for (const [id, anomaly] of this.#anomalies) {
      if (passed(anomaly) && !view.events.some((event) => event.id === id)) this.#anomalies.delete(id);
    }
  }

  // An anomalous reading seldom lasts until the next poll, but its event does.
  #addAnomalies(view) {
    for (const event of view.events) {
      if (event.type !== "anomaly" || this.#anomalies.has(event.id)) continue;
      // An event counts the readings of its own partition only. In a merged key it goes where it was first seen.
      const firstSeen = this.samples.length > 0 ? view.stats.n : -Infinity;
      const n = view.partitions.length > 1 ? firstSeen : event.n + 1;
      this.#anomalies.set(event.id, { n, time: event.time, value: event.value, event });
    }
  }

  // marks are the anomalies among the samples.
  get marks() {
    return [...this.#anomalies.values()].filter(({ n }) => n >= this.samples[0].n && n <= this.samples.at(-1).n);
  }
}
