// P(faulty) and position error over time, with the injections marked.

import { $, onResize, set, shapes, svg } from "./dom.js";
import { metres, plain, ticks } from "./format.js";

export const WINDOW = 60; // seconds that a live plot shows
const EDGE = { left: 34, right: 44, top: 16, bottom: 17 }; // px
const MOST_LINES = 12;
const REDRAW = 0.5; // seconds of a live run between pictures
const STYLES = 6;

class Plot {
  width = 0;
  #layers = {};

  constructor(root, redraw) {
    for (const name of ["rules", "axes", "marks", "signs", "lines", "names", "cursor"]) {
      this.#layers[name] = root.appendChild(svg("g", { class: name }));
    }
    onResize(root.parentElement, (width, height) => {
      Object.assign(this, { width, height });
      redraw();
    });
  }

  #x(time) {
    const [from, to] = this.span;
    return EDGE.left + ((time - from) / (to - from)) * (this.width - EDGE.left - EDGE.right);
  }

  #y(value) {
    return this.height - EDGE.bottom - (value / this.top) * (this.height - EDGE.top - EDGE.bottom);
  }

  /** `series` have a name, a style and `value(sample)`; `marks` a time, a sign and a name. */
  draw({ span, top, samples, series, marks }) {
    if (!this.width) return;
    Object.assign(this, { span, top });
    const layers = this.#layers;
    const [floor, right] = [this.#y(0), this.width - EDGE.right];
    const levels = ticks(0, top, Math.max(2, this.height / 45));
    shapes(layers.rules, "path", [
      { d: levels.map((v) => `M${EDGE.left} ${this.#y(v)}H${right}`).join("") },
    ]);
    shapes(layers.axes, "text", [
      ...levels.map((v) => ({
        x: EDGE.left - 5,
        y: this.#y(v) + 3,
        text: plain(v),
        "text-anchor": "end",
      })),
      ...ticks(...span, this.width / 70).map((t) => ({
        x: this.#x(t),
        y: floor + 13,
        text: `${plain(t)} s`,
        "text-anchor": "middle",
      })),
    ]);
    shapes(
      layers.marks,
      "path",
      marks.map(({ time, kind }) => ({
        d: `M${this.#x(time)} ${EDGE.top - 3}V${floor}`,
        class: kind,
      })),
    );
    shapes(layers.signs, "text", this.#signs(marks));
    shapes(
      layers.lines,
      "path",
      series.map(({ value, style }) => ({ d: this.#path(samples, value), class: style })),
    );
    shapes(layers.names, "text", this.#names(series, samples, right));
  }

  /** A mark is named where there is room before the next; those of one instant share a sign. */
  #signs(all) {
    const marks = all.filter(({ time }, index) => time !== all[index - 1]?.time);
    return marks.map(({ time, kind, sign, name: first }, index) => {
      const more = new Set(all.filter((m) => m.time === time).map((m) => m.name)).size - 1;
      const name = more ? `${first} +${more}` : first;
      const x = this.#x(time);
      const room = (marks[index + 1] ? this.#x(marks[index + 1].time) : this.width) - x;
      return {
        x: x - 4,
        y: EDGE.top - 5,
        class: kind,
        text: sign + (room > 10 + 6 * name.length ? name : ""),
      };
    });
  }

  /** In steps: a slope would show a belief rising before its cause. */
  #path(samples, value) {
    let [d, level] = ["", null];
    for (const sample of samples) {
      const y = value(sample) == null ? null : this.#y(value(sample)).toFixed(1);
      if (y === level && sample !== samples.at(-1)) continue;
      const x = this.#x(sample.time).toFixed(1);
      if (level) d += `H${x}`;
      if (y) d += level ? `V${y}` : `M${x} ${y}`;
      level = y;
    }
    return d;
  }

  /** The names stand at the right, in the order in which the lines end. */
  #names(series, samples, right) {
    const last = ({ value }) =>
      value(samples.findLast((sample) => value(sample) != null) ?? samples[0]);
    const names = series
      .filter((line) => line.name && last(line) != null)
      .slice(0, Math.floor(this.height / 11) - 1)
      .map((line) => ({
        x: right + 4,
        y: this.#y(last(line)) + 3,
        text: line.name,
        class: line.style,
      }))
      .sort((a, b) => a.y - b.y);
    names.forEach((name, i) => (name.y = Math.max(name.y, (names[i - 1]?.y ?? 0) + 11)));
    names.forEach(
      (name, i) => (name.y = Math.min(name.y, this.#y(0) + 3 - 11 * (names.length - 1 - i))),
    );
    return names;
  }

  point(time) {
    const shown = this.width && this.span && time != null;
    shapes(
      this.#layers.cursor,
      "path",
      shown ? [{ d: `M${this.#x(time)} ${EDGE.top}V${this.#y(0)}` }] : [],
    );
  }
}

export class Plots {
  #belief = new Plot($("belief-plot"), () => this.#redraw());
  #error = new Plot($("error-plot"), () => this.#redraw());
  #styles = new Map(); // an anchor keeps its line's style
  #drawn = null;
  #app;

  constructor(app) {
    this.#app = app;
  }

  reset() {
    this.#styles.clear();
    this.#drawn = null;
  }

  #redraw() {
    this.#drawn = null;
    this.draw();
  }

  draw() {
    const { network, about, samples, node, clock } = this.#app;
    if (!network || !samples.length) return;
    const what = `${Math.floor(samples.at(-1).time / REDRAW)} ${node?.id}`;
    if (this.#drawn !== what) {
      this.#drawn = what;
      const end = about.live
        ? Math.max(10, Math.min(network.time * 1.02, network.time + 1))
        : about.length;
      const span = [about.live ? Math.max(0, network.time - WINDOW) : 0, end || 1];
      const faults = (about.faults ?? network.faults).filter(
        ({ ended }) => (ended ?? end) >= span[0],
      );
      const common = {
        span,
        samples,
        marks: marksOf(faults, samples).filter(({ time }) => time >= span[0]),
      };
      this.#belief.draw({ ...common, top: 1, series: this.#beliefs(faults) });
      this.#error.draw({ ...common, ...this.#errors() });
    }
    for (const plot of [this.#belief, this.#error]) plot.point(about.live ? null : clock().now);
    const { mean } = samples.findLast(({ time }) => time <= network.time) ?? {};
    const untrue = network.agents.some((agent) => agent.estimate && !agent.position);
    const text =
      untrue && mean == null
        ? "unknown without true positions"
        : `honest agents’ mean: ${metres(mean)}`;
    set($("error-note"), { text });
  }

  /** The selected anchor, the faulty and the suspected; of the rest, the highest as one line. */
  #beliefs(faults) {
    const { network, samples, node } = this.#app;
    const faulty = new Set(faults.map((fault) => fault.node));
    const ranked = network.anchors
      .map(({ id }, index) => {
        const peak = samples.reduce((most, { p }) => Math.max(most, p[index]), 0);
        return { id, index, rank: peak + faulty.has(id) + 2 * (id === node?.id) };
      })
      .sort((a, b) => b.rank - a.rank);
    const named = ranked.filter(({ rank }) => rank > 0.5).slice(0, MOST_LINES);
    const rest = ranked.slice(named.length);
    const highest = ({ p }) =>
      rest.reduce((most, { index }) => (p[index] == null ? most : Math.max(most, p[index])), null);
    const lines = named.map(({ id, index }) => {
      if (!this.#styles.has(id)) this.#styles.set(id, this.#styles.size % STYLES);
      const style = `s${this.#styles.get(id)}${id === node?.id ? " selected" : ""}`;
      return { name: id, style, value: ({ p }) => p[index] };
    });
    return [...lines, { name: rest.length ? "others" : "", style: "faint", value: highest }];
  }

  #errors() {
    const { network, samples, node } = this.#app;
    const index = network.agents.indexOf(node);
    const series = [
      { name: "worst", style: "faint", value: ({ worst }) => worst },
      { name: "mean", style: "mean", value: ({ mean }) => mean },
      ...(index < 0
        ? []
        : [{ name: node.id, style: "chosen", value: ({ errors }) => errors[index] }]),
    ];
    const most = Math.max(
      ...samples.map(({ worst, errors }) => Math.max(worst, errors[index] ?? 0)),
    );
    return { series, top: most * 1.05 || 1 };
  }
}

function marksOf(faults, samples) {
  const changed = samples.filter((sample, i) => i && sample.link !== samples[i - 1].link);
  return [
    ...faults.map(({ onset, node }) => ({ time: onset, kind: "onset", sign: "▼", name: node })),
    ...faults
      .filter(({ ended }) => ended != null)
      .map(({ ended, node }) => ({ time: ended, kind: "healed", sign: "△", name: node })),
    ...changed.map(({ time }) => ({ time, kind: "link", sign: "◆", name: "links" })),
  ]
    .sort((a, b) => a.time - b.time)
    .slice(-400);
}
