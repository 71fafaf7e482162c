// The document of /api/history, put in the order of time for drawing.

import * as format from "./format.js";

const REFUSED = new Set(["late", "invalid", "failed"]);

export class Timeline {
  constructor(history) {
    const { times_ns, statuses, session } = history;
    const x = times_ns.map((ns) => Number(ns) / (session.dates ? 1e6 : 1e9));

    this.history = history;
    this.model = history.model;
    this.dates = session.dates;

    // A refused sample moved nothing, and its time may be far from all the others.
    this.rows = [...x.keys()].filter((row) => !REFUSED.has(statuses[row]));
    this.rows.sort((a, b) => x[a] - x[b]);
    this.x = this.samples(x); // milliseconds for dates, otherwise seconds

    // A revised row has the estimate of a later time than its own, so its neighbour stands in.
    let current;
    this.estimateRows = this.rows.map((row) => {
      if (statuses[row] !== "revised") current = row;
      return current;
    });
  }

  get length() {
    return this.rows.length;
  }

  // A column that describes the samples, or one that describes the estimate after each.
  samples(column) {
    return this.rows.map((row) => column[row] ?? null);
  }

  estimates(column) {
    return this.estimateRows.map((row) => column[row] ?? null);
  }

  // A second to either side if all rows have one time, which gives an axis no length. Else null.
  get aroundLoneTime() {
    const [first, last] = [this.x[0], this.x.at(-1)];
    const second = this.dates ? 1000 : 1;
    return first === last ? [first - second, last + second] : null;
  }

  // Where the change alarm went off.
  get alarms() {
    const rows = new Set(this.history.alarms);
    return this.x.filter((_, i) => rows.has(this.rows[i]));
  }

  timeText(i) {
    return format.time(this.history.times_ns[this.rows[i]], this.dates);
  }
}
