import { ApiError } from "./api.js";

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

// Runs an asynchronous step over and over, one at a time, while the tab can be seen.
// `step` gets an AbortSignal. If it throws an ApiError, that goes to `onProblem`.
export class Poller {
  #controller = new AbortController();

  constructor(intervalMs, step, onProblem) {
    Object.assign(this, { intervalMs, step, onProblem });
  }

  stop() {
    this.#controller.abort();
  }

  // Abandons the step in progress, and takes the next at once.
  async restart() {
    this.stop();
    this.#controller = new AbortController();
    const { signal } = this.#controller;

    await this.#attempt(signal);
    while (!signal.aborted) {
      await sleep(this.restMs);
      if (!signal.aborted && !document.hidden) await this.#attempt(signal);
    }
  }

  async #attempt(signal) {
    const started = performance.now();
    try {
      await this.step(signal);
    } catch (error) {
      if (!signal.aborted) (error instanceof ApiError ? this.onProblem : reportError)(error);
    }
    // A page keeps the server busy a third of the time at most.
    this.restMs = Math.max(this.intervalMs, 2 * (performance.now() - started));
  }
}
