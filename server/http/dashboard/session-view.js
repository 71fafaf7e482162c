// One session, kept up to date.

import { get } from "./api.js";
import { byId, update } from "./dom.js";
import { HistoryView } from "./history-view.js";
import * as panels from "./panels.js";
import { Poller } from "./poller.js";

const PANELS = ["heading", "signal", "states", "health", "model"];

export class SessionView {
  #name = null;
  #poller = new Poller(1000, (signal) => this.#refresh(signal), (error) => this.#complain(error));
  history = new HistoryView();

  open(name) {
    this.close();
    this.#name = name;
    this.#poller.restart();
  }

  close() {
    this.#poller.stop();
    this.history.clear();
    byId("session").hidden = byId("session-problem").hidden = true;
  }

  async #refresh(signal) {
    const show = await get("session", { name: this.#name }, signal);
    for (const id of PANELS) update(byId(id), panels[id](show));
    byId("session-problem").hidden = true;
    byId("session").hidden = false;
    this.history.follow(show);
  }

  // While the server is away, what it last said stays in view.
  #complain(error) {
    if (error.isPassing && !byId("session").hidden) return;
    this.history.clear();
    update(byId("session-problem"), panels.problem(this.#name, error));
    byId("session").hidden = true;
    byId("session-problem").hidden = false;
  }
}
