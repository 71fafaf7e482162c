// Decides what the page shows: the question for a token, or the list beside the session that the
// address names, as in #session=NAME.

import { server, token } from "./api.js";
import { byId, update } from "./dom.js";
import { SessionList } from "./session-list.js";
import { SessionView } from "./session-view.js";
import { startTheme } from "./theme.js";

const chosenName = () => new URLSearchParams(location.hash.slice(1)).get("session") || null;

let serverIsEmpty = null; // not known until the list has loaded

const view = new SessionView();
const list = new SessionList((isEmpty) => {
  serverIsEmpty = isEmpty;
  showWelcome();
});

function showWelcome() {
  byId("no-sessions").hidden = chosenName() !== null || serverIsEmpty !== true;
  byId("no-choice").hidden = chosenName() !== null || serverIsEmpty !== false;
}

function followAddress() {
  const name = chosenName();
  document.title = name === null ? "kalmand" : `${name} · kalmand`;
  list.mark(name);
  showWelcome();
  if (name === null || !byId("sign-in").hidden) view.close();
  else view.open(name);
}

function start() {
  byId("sign-in").hidden = true;
  byId("forget-token").hidden = token.get() === null;
  list.start();
  followAddress();
}

function showConnection(isOnline) {
  document.body.classList.toggle("offline", !isOnline);
  update(byId("connection"), isOnline ? "Live" : "No connection; trying again");
  byId("workspace").hidden = false;
}

function askForToken() {
  list.stop();
  view.close();
  document.body.classList.remove("offline");
  update(byId("connection"));
  byId("workspace").hidden = byId("forget-token").hidden = true;
  byId("token-refused").hidden = token.get() === null;
  byId("sign-in").hidden = false;
  byId("token").focus();
  token.forget();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(byId("token").value.trim());
  event.target.reset();
  start();
});

// Loading the page afresh also drops all that the token let it see.
byId("forget-token").addEventListener("click", () => {
  token.forget();
  location.reload();
});

server.addEventListener("online", () => showConnection(true));
server.addEventListener("offline", () => showConnection(false));
server.addEventListener("unauthenticated", askForToken);
window.addEventListener("hashchange", followAddress);

startTheme(() => view.history.draw());
start();
