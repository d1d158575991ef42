// Where the study comes from: the page itself if it is a file, and otherwise its server.

import { byId } from "./dom.js";

const POLL_MILLISECONDS = 1000;
const UNREACHABLE =
  "nestopt watch does not answer, so this page is no longer up to date. " +
  "If you start it again, open the new address that it prints.";

const embedded = JSON.parse(byId("data").textContent);

async function ask(path, parameters) {
  const token = new URLSearchParams(location.search).get("token");
  const response = await fetch(`${path}?${new URLSearchParams({ token, ...parameters })}`);
  if (!response.ok) {
    throw new Error(`The server answered ${response.status}.`);
  }
  return response.json();
}

/** Call `show` with each state of the study. One that has no `study` leaves that as it was. */
export async function follow(show) {
  if (embedded) {
    show(embedded.state);
    return;
  }
  let seen = "";
  for (;;) {
    // A page that nobody sees costs the run nothing.
    if (seen === "" || !document.hidden) {
      const state = await ask("state", { seen }).catch(() => ({ notice: UNREACHABLE }));
      seen = state.version ?? seen;
      show(state);
    }
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
  }
}

/** Give the details of a design, or null if they cannot be had. */
export async function detailsOf(id) {
  if (embedded) {
    return embedded.details[id];
  }
  return ask("design", { id }).catch(() => null);
}
