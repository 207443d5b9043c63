// Agents' messages on their way, on a canvas over the map, so that the map need not be redrawn.

import { $ } from "./dom.js";
import { placeOf } from "./network.js";

const SHORTEST = 0.3; // seconds on the screen: no eye follows a flight of 20 ms
const LOST_AT = 0.5; // of the way
const CLEAR = 10; // px around an agent, so that its estimate stays in sight
const LANE = 2.5; // px to the right of a link, so that its two directions keep apart
export const EVERY = 60; // ms between pictures

/** For how much of the run's time a flight is shown. */
export const shownFor = (delay, speed) => Math.max(delay, SHORTEST * Math.min(speed, 1));

export class Flights {
  #canvas = $("flights");
  #context = this.#canvas.getContext("2d");
  #picture = 0; // a checksum of what is drawn
  #moving = false;
  #app;
  #view;

  constructor(app, view) {
    [this.#app, this.#view] = [app, view];
    $("show-flights").checked = !matchMedia("(prefers-reduced-motion: reduce)").matches;
    $("show-flights").onchange = () => this.draw();
  }

  /** Goes on drawing for as long as there is a message to move. */
  draw() {
    if (this.#moving) return;
    this.#paint();
    const { network, flights, clock } = this.#app;
    if (!network || !$("show-flights").checked || document.hidden) return;
    const { now, running } = clock();
    const toCome = flights.some(([, , sent]) => sent > now);
    this.#moving = running && (toCome || this.#picture !== 0);
    if (!this.#moving) return;
    setTimeout(() => {
      this.#moving = false;
      this.draw();
    }, EVERY);
  }

  /** Where each message is now, and whether it is lost. */
  *#marks() {
    const { network, flights, clock } = this.#app;
    if (!network || !$("show-flights").checked) return;
    const { now, speed } = clock();
    for (const [sender, receiver, sent, due] of flights) {
      const lost = due == null;
      const way = (now - sent) / shownFor(lost ? 0 : due - sent, speed);
      if (way < 0 || way > 1) continue;
      const ends = [sender, receiver].map((id) => placeOf(network.nodes.get(id)));
      if (!ends.every(Boolean)) continue;
      const [from, to] = ends.map((place) => this.#view.toPixels(place));
      const part = lost ? Math.min(way, LOST_AT) : way;
      const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
      const length = Math.hypot(dx, dy);
      if (Math.min(part, 1 - part) * length < CLEAR) continue;
      const [tail, aside] = [Math.min(part, 7 / length), LANE / length];
      const [x, y] = [from[0] + dx * part - dy * aside, from[1] + dy * part + dx * aside];
      yield { x, y, tail: [x - dx * tail, y - dy * tail], lost: lost && way >= LOST_AT };
    }
  }

  #paint() {
    const marks = [...this.#marks()];
    const picture = marks.reduce((sum, { x, y }) => sum + x + 2 * y, 0);
    if (picture === this.#picture) return;
    this.#picture = picture;
    const [canvas, context, ratio] = [this.#canvas, this.#context, devicePixelRatio];
    const [width, height] = [this.#view.width, this.#view.height].map((n) => Math.round(n * ratio));
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    context.setTransform(ratio, 0, 0, ratio, 0, 0);
    context.clearRect(0, 0, this.#view.width, this.#view.height);
    Object.assign(context, { strokeStyle: "#12a37f", fillStyle: "#12a37f", lineWidth: 1 });
    const [heads, lines] = [new Path2D(), new Path2D()];
    const line = (from, to) => {
      lines.moveTo(...from);
      lines.lineTo(...to);
    };
    for (const { x, y, tail, lost } of marks) {
      if (lost) {
        line([x - 3, y - 3], [x + 3, y + 3]);
        line([x - 3, y + 3], [x + 3, y - 3]);
      } else {
        line(tail, [x, y]);
        heads.moveTo(x, y);
        heads.arc(x, y, 1.7, 0, 2 * Math.PI);
      }
    }
    context.stroke(lines);
    context.fill(heads);
  }
}
