// The ground of the map: the grid, the walls, and the links between agents.

import { $, each, html, set, shapes, svg } from "./dom.js";
import { plain, ticks } from "./format.js";
import { held, placeOf } from "./network.js";

const LAYERS = ["area", "grid", "axes", "mesh", "walls"];
const MOST_LINKS = 4000; // of each kind
const DENSE = 40; // links, above which they are drawn finer

export class Site {
  #layers = {};
  #view;

  constructor(root, view) {
    this.#view = view;
    for (const name of LAYERS) {
      this.#layers[name] = root.appendChild(svg("g", { class: name, "aria-hidden": "true" }));
    }
  }

  draw(network, selected) {
    const { area, walls, hears, ranged } = network;
    const has = { reach: hears, peers: ranged, mesh: hears || ranged };
    for (const key of document.querySelectorAll("[data-with]")) {
      set(key, { hidden: !has[key.dataset.with] });
    }
    this.#grid(area);
    this.#walls(walls);
    this.#mesh(network, selected);
  }

  /** Any number of straight lines as one path, which a browser draws far faster. */
  #path(lines) {
    const view = this.#view;
    return lines.map(([from, to]) => `M${view.toPixels(from)}L${view.toPixels(to)}`).join("");
  }

  #walls(walls) {
    const materials = [...new Set(walls.map(({ material }) => material))];
    const lines = (material) =>
      walls.filter((wall) => wall.material === material).map(({ from, to }) => [from, to]);
    shapes(
      this.#layers.walls,
      "path",
      materials.map((material) => ({ class: material, d: this.#path(lines(material)) })),
    );
    each(
      $("materials"),
      materials,
      () => html("li", {}, html("i"), html("span")),
      ({ children: [key, name] }, material) => {
        set(key, { class: `key wall ${material}` });
        set(name, { text: material });
      },
    );
  }

  #mesh(network, selected) {
    const all = $("show-mesh").checked;
    const radio = pairs(network, (agent) => held(network.hears, agent.id) ?? []);
    const ranged = pairs(network, (agent) => Object.keys(agent.peers));
    const doubts = ([a, b]) => a.distrustedBy.includes(b.id) || b.distrustedBy.includes(a.id);
    const own = (pair) => pair.includes(selected);
    const fine = radio.length > DENSE ? " fine" : "";
    const kinds = {
      [`radio${fine}`]: all ? radio : [],
      "radio selected": radio.filter(own),
      peer: all ? ranged.filter((pair) => !doubts(pair)) : [],
      "peer selected": ranged.filter((pair) => own(pair) && !doubts(pair)),
      "peer distrusted": ranged.filter((pair) => doubts(pair) && (all || own(pair))),
    };
    shapes(
      this.#layers.mesh,
      "path",
      Object.entries(kinds).map(([kind, links]) => ({
        class: kind,
        d: this.#path(links.slice(0, MOST_LINKS).map((pair) => pair.map(placeOf))),
      })),
    );
  }

  #grid(area) {
    const view = this.#view;
    const [[left, bottom], [right, top]] = [view.toPixels(area), view.toPixels(area.slice(2))];
    shapes(this.#layers.area, "rect", [
      { x: left, y: top, width: right - left, height: bottom - top },
    ]);
    const [low, high] = [view.toMetres([0, view.height]), view.toMetres([view.width, 0])];
    const [xs, ys] = [0, 1].map((i) => {
      const [from, to] = [Math.max(low[i], area[i]), Math.min(high[i], area[i + 2])];
      return ticks(from, to, ((to - from) * view.scale) / 64).map((value) => ({
        text: plain(value),
        at: view.toPixels([value, value])[i],
      }));
    });
    const d = [
      ...xs.map(({ at }) => `M${at} ${top}V${bottom}`),
      ...ys.map(({ at }) => `M${left} ${at}H${right}`),
    ];
    shapes(this.#layers.grid, "path", [{ d: d.join("") }]);
    const [below, beside] = [Math.min(bottom + 41, view.height - 2), Math.max(left - 34, 9)];
    shapes(this.#layers.axes, "text", [
      ...xs.map(({ text, at }) => ({ text: `${text} m`, transform: `translate(${at} ${below})` })),
      ...ys.map(({ text, at }) => ({ text, transform: `translate(${beside} ${at}) rotate(-90)` })),
    ]);
  }
}

/** Each pair of agents on the map of which either names the other, once. */
function pairs({ agents, nodes }, named) {
  const shown = (node) => node?.online && !node.isAnchor && placeOf(node);
  const found = new Map();
  for (const agent of agents.filter(shown)) {
    for (const peer of named(agent).map((id) => nodes.get(id))) {
      if (shown(peer)) found.set([agent.id, peer.id].sort().join(" "), [agent, peer]);
    }
  }
  return [...found.values()];
}
