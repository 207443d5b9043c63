// The two requests that the page makes.

import { set } from "./dom.js";

const token = new URLSearchParams(location.search).get("token");
const PATIENCE = 10_000; // ms

export class Refused extends Error {}

async function ask(path, query, options) {
  const search = new URLSearchParams({ ...query, ...(token && { token }) });
  const signal = AbortSignal.timeout(PATIENCE);
  const response = await fetch(`internal/${path}?${search}`, { ...options, signal });
  if (response.status >= 400 && response.status < 500) throw new Refused(await response.text());
  return response.json();
}

export const fetchFrame = (key, at) => ask("frame", { key, at });

/** Sends a command, shows the answer in `output`, and resolves to whether it was carried out. */
export async function send(key, command, output, done) {
  set(output, { text: "Sending…", class: "" });
  const body = JSON.stringify({ key, command });
  const headers = { "Content-Type": "application/json" };
  try {
    const ack = await ask("command", {}, { method: "POST", headers, body });
    if (!ack.ok) throw new Refused(ack.detail);
    const note = ack.detail && `; ${ack.detail}`;
    set(output, { text: `✓ ${done} from ${ack.at.toFixed(2)} s${note}`, class: "ok" });
    return true;
  } catch (error) {
    const cause = error instanceof Refused ? error.message : "the server does not answer";
    set(output, { text: `✕ ${cause}`, class: "error" });
    return false;
  }
}
