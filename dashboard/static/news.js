// The news of one faulty anchor: the way that it took to each agent, and when it got there.

import { $, set, shapes, svg } from "./dom.js";
import { EVERY, shownFor } from "./flights.js";
import { duration, some } from "./format.js";
import { placeOf } from "./network.js";

const HALO = 12; // px
const HEAD = "M0 0L-11 -5L-11 5Z";
const TIME_WIDTH = 70; // px
const MOST_TIMED = 16; // agents; among more, only the selected one has its time beside it

/**
 * A story's hops with the stretch of time in which each is shown. A quick hop is drawn out, and the
 * next waits for it, so that the eye can follow news which crosses a building in 60 ms.
 */
export function staged({ began, arrivals }, speed) {
  const shownAt = new Map();
  return arrivals.map(([sender, receiver, sent, due]) => {
    const witness = sender === receiver;
    const from = Math.max(sent, shownAt.get(sender) ?? sent);
    const until = witness ? due : from + shownFor(due - sent, speed);
    shownAt.set(receiver, until);
    return { sender, receiver, witness, from, until, due, took: due - began };
  });
}

export class News {
  #layers = {};
  #timer;
  #app;
  #view;

  constructor(app, view, layer) {
    [this.#app, this.#view] = [app, view];
    for (const name of ["halos", "trails", "heads", "times"]) {
      this.#layers[name] = layer.appendChild(svg("g", { class: name }));
    }
  }

  /** That of the selected anchor, or of the newest fault, or of an anchor that all flag. */
  #story() {
    const { news, network, node } = this.#app;
    const certain = ({ faulty, verdict }) => faulty || verdict === "flagged";
    return (
      news.find(({ anchor }) => anchor === node?.id) ??
      news.find(({ anchor }) => certain(network.nodes.get(anchor)))
    );
  }

  /** Goes on drawing for as long as the news is on its way. */
  draw() {
    clearTimeout(this.#timer);
    const { network, clock } = this.#app;
    if (!network) return;
    const { now, speed, running } = clock();
    const story = this.#story();
    const hops = story ? staged(story, speed) : [];
    const heard = hops.filter(({ until }) => until <= now);
    this.#trails(hops, now);
    this.#halos(heard);
    const behind = hops.some(({ due, until }) => due <= now && now < until);
    const slowed = behind ? " (drawn slower)" : "";
    set($("story"), {
      text: heard.length ? told(story, heard, network) + slowed : coverage(network),
      class: heard.length > 0 && "news",
    });
    if (running && heard.length < hops.length && !document.hidden) {
      this.#timer = setTimeout(() => this.draw(), EVERY);
    }
  }

  #pixels(id) {
    const place = placeOf(this.#app.network.nodes.get(id));
    return place && this.#view.toPixels(place);
  }

  #trails(hops, now) {
    const arrows = hops.flatMap(({ sender, receiver, from, until }) => {
      const [start, end] = [this.#pixels(sender), this.#pixels(receiver)];
      if (!start || !end || now < from) return [];
      const [dx, dy] = [end[0] - start[0], end[1] - start[1]];
      const length = Math.hypot(dx, dy) - 2 * HALO;
      if (length <= 0) return [];
      const way = Math.min((now - from) / (until - from), 1);
      const turn = `translate(${start}) rotate(${(Math.atan2(dy, dx) * 180) / Math.PI})`;
      return { turn, tip: HALO + way * length, class: way < 1 && "moving" };
    });
    shapes(
      this.#layers.trails,
      "path",
      arrows.map(({ turn, tip, class: kind }) => ({
        d: `M${HALO} 0H${Math.max(tip - 8, HALO)}`,
        transform: turn,
        class: kind,
      })),
    );
    shapes(
      this.#layers.heads,
      "path",
      arrows.map(({ turn, tip }) => ({ d: HEAD, transform: `${turn} translate(${tip})` })),
    );
  }

  #halos(heard) {
    const { network, node } = this.#app;
    const placed = heard
      .map((hop) => ({ ...hop, at: this.#pixels(hop.receiver) }))
      .filter(({ at }) => at);
    shapes(
      this.#layers.halos,
      "circle",
      placed.map(({ receiver, witness, at: [cx, cy] }) => {
        return { cx, cy, r: HALO, class: witness && "witness", "data-agent": receiver };
      }),
    );
    const timed = ({ receiver }) => network.agents.length <= MOST_TIMED || receiver === node?.id;
    shapes(
      this.#layers.times,
      "text",
      placed.filter(timed).map(({ witness, took, at: [x, y] }) => {
        const side = x > this.#view.width - TIME_WIDTH ? -1 : 1;
        const text = witness ? "saw it" : `+${duration(took)}`;
        return { x: x + side * HALO, y: y + HALO + 7, text, class: side < 0 ? "left" : "right" };
      }),
    );
  }
}

function told({ anchor }, heard, { agents }) {
  const witnesses = heard.filter(({ witness }) => witness).map(({ receiver }) => receiver);
  const took = Math.max(...heard.map(({ took }) => took));
  return (
    `News of ${anchor}, from ${some(witnesses, 3)}: ` +
    `${heard.length} of ${agents.length} agents have it${took ? ` after ${duration(took)}` : ""}`
  );
}

/** With no news to tell, what ranges between agents are for. */
function coverage({ agents, ranged }) {
  const pinned = agents.filter((agent) => agent.pinned).length;
  return ranged ? `${pinned} of ${agents.length} agents are pinned down` : "";
}
