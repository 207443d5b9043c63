// Fetches frames, one at a time, and hands each to the panels.

import { fetchFrame, Refused, send } from "./api.js";
import { $, set } from "./dom.js";
import { Flights } from "./flights.js";
import { Inspector } from "./inspector.js";
import { LinkPanel } from "./links.js";
import { NetworkMap } from "./map.js";
import { Matrix } from "./matrix.js";
import { digest } from "./network.js";
import { News } from "./news.js";
import { Player } from "./player.js";
import { Plots, WINDOW } from "./plots.js";
import { Summary } from "./summary.js";

const PAUSE = { least: 100, idle: 1000 }; // ms between requests
const STATES = {
  live: "● Live",
  playback: "▶ Playback",
  waiting: "… Waiting",
  ended: "■ Ended",
  silent: "✕ No recorder",
  "no-broker": "✕ No broker",
  "no-server": "✕ No server",
};

let selected = null;
let state = null;
let arrival = { at: 0, gap: 0 }; // of the newest live status: the page's clock, and the run's step
let wake = () => {};

/** What the panels share. */
const app = {
  about: null,
  network: null,
  samples: [],
  flights: [],
  news: [],
  get node() {
    return app.network?.nodes.get(selected);
  },
  get canMove() {
    return app.network && app.about.live && !app.about.recorded && app.network.mode !== "snapshot";
  },
  select(id) {
    selected = id;
    inspector.select();
    map.reveal(app.node);
    draw();
  },
  draw,
  send: (command, output, done) => send(app.about.key, command, output, done),
  move(node, position) {
    inspector.showPlace(position);
    app.send(
      { action: "move", node, position },
      $("node-answer"),
      `${node} is at ${position.join(", ")}`,
    );
  },
  /** Live, this runs one frame behind: that is when the messages of a frame are known. */
  clock() {
    if (!app.about.live) return { now: player.now, speed: player.speed, running: player.playing };
    return {
      now: app.network.time - arrival.gap + (performance.now() - arrival.at) / 1000,
      speed: 1,
      running: true,
    };
  },
};

const player = new Player(() => wake());
const map = new NetworkMap(app);
const inspector = new Inspector(app);
const panels = [
  new Summary(app),
  map,
  new Matrix(app),
  new Plots(app),
  inspector,
  new LinkPanel(app),
];
panels.push(new Flights(app, map.view), new News(app, map.view, map.newsLayer));
document.addEventListener("submit", (event) => event.preventDefault());
document.addEventListener("visibilitychange", () => wake());

function draw() {
  if (app.network) for (const panel of panels) panel.draw();
}

function showState(name, detail) {
  state = name;
  set($("connection"), { text: STATES[name], class: name });
  set($("notice"), { text: detail, hidden: !detail });
  set(document.body, { "data-state": name });
}

function take(frame) {
  if (frame.about) {
    Object.assign(app, { about: frame.about, network: null, samples: [] });
    set(document.documentElement, { class: frame.about.live ? "" : "playback" });
    set($("player"), { hidden: frame.about.live });
    if (!frame.about.live) player.reset(frame.about.length);
  }
  showState(frame.state, frame.detail);
  set(document.querySelector("main"), { hidden: !(frame.status || app.network) });
  if (!frame.status) return;
  const before = app.network;
  const network = (app.network = digest(frame.status));
  arrival = { at: performance.now(), gap: Math.min(network.time - (before?.time ?? 0), 1) };
  Object.assign(app, { flights: frame.flights, news: frame.news });
  app.samples = app.samples
    .concat(frame.samples)
    .filter(({ time }) => !app.about.live || time >= network.time - WINDOW);
  if (!before) {
    document.title = `${network.scenario} · Anchorwatch`;
    for (const panel of panels) panel.reset?.(network);
    selected = null;
    inspector.select();
  }
  if (!app.about.live) player.draw();
  draw();
}

const painted = () => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));

/** Fetches and shows one frame, and returns how long to wait for the next. */
async function step() {
  const at = app.about?.live === false ? player.now : (app.network?.time ?? -1);
  let frame;
  try {
    frame = await fetchFrame(app.about?.key ?? "", at);
  } catch (error) {
    if (error instanceof Refused) showState("no-server", error.message);
    else if (state !== "ended")
      showState(
        "no-server",
        "The page’s server does not answer: the run may be over. Trying again.",
      );
    return PAUSE.idle;
  }
  const began = performance.now();
  take(frame);
  await painted();
  const rest = Math.max(PAUSE.least, 6 * (performance.now() - began)); // the run needs the CPU
  if (app.about.live || player.playing) return Math.min(rest, PAUSE.idle);
  return player.now === at ? PAUSE.idle : 0; // the slider may have moved meanwhile
}

for (;;) {
  const pause = document.hidden && app.about ? PAUSE.idle : await step().catch(reportError);
  await new Promise((resolve) => setTimeout((wake = resolve), pause ?? PAUSE.idle));
}
