// Agents by anchors: what each one holds of each.

import { $, classes, each, html, onResize, set } from "./dom.js";
import { ailment, belief, FLAGGED, held, shade } from "./network.js";

const MOST = { agents: 60, anchors: 100 };
const ROOMY = { column: 23, rows: 9 }; // px for a column with numbers; rows of full height
const ROW_HEAD = 80; // px
const UPRIGHT = 12; // px for a column with its name on end
const LINGER = 3; // seconds for which a node stays in front, so that columns do not dance

export class Matrix {
  #table = $("matrix");
  #notable = new Map(); // when each node last was
  #width = 0;
  #app;

  constructor(app) {
    this.#app = app;
    onResize(this.#table.parentElement, (width) => {
      this.#width = width;
      requestAnimationFrame(() => this.draw());
    });
    this.#table.onclick = ({ target }) => {
      const id = target.closest("[data-id]")?.dataset.id;
      if (id) app.select(id);
    };
    this.#table.onpointerover = ({ target }) => {
      const [agent, anchor] = [target.parentElement.dataset.id, target.dataset.id];
      if (!agent || !anchor) return;
      const p = belief(app.network.nodes.get(agent), anchor);
      target.title = `${agent} on ${anchor}: ${p == null ? "not heard" : `P(faulty) = ${p.toFixed(3)}`}`;
    };
  }

  reset() {
    this.#notable.clear();
  }

  #inFront(node) {
    const { time } = this.#app.network;
    if (node.notable) this.#notable.set(node.id, time);
    const since = time - this.#notable.get(node.id);
    return since >= 0 && since < LINGER;
  }

  /** Where not all fit in full, the notable ones come first and keep their size. */
  #arrange(nodes, tight, most) {
    const front = nodes.filter((node) => !tight || this.#inFront(node));
    const ahead = new Set(front);
    const shown = [...front, ...nodes.filter((node) => !ahead.has(node))].slice(0, most);
    return shown.map((node) => ({ node, full: ahead.has(node) }));
  }

  draw() {
    const { network, node: selected } = this.#app;
    if (!network || !this.#width) return;
    const { anchors, agents } = network;
    const narrow = anchors.length * ROOMY.column > this.#width - ROW_HEAD;
    const columns = this.#arrange(anchors, narrow, MOST.anchors);
    const tall = agents.length > ROOMY.rows;
    const rows = this.#arrange(agents, tall, MOST.agents);
    const hidden = network.nodes.size - columns.length - rows.length;
    const order = narrow || tall ? "; suspects first" : "";
    set($("matrix-note"), {
      text: `each agent’s P(faulty), %${order}${hidden ? `; ${hidden} more nodes` : ""}`,
    });
    const wide = columns.filter(({ full }) => full).length;
    const named = this.#width - ROW_HEAD - wide * ROOMY.column > (columns.length - wide) * UPRIGHT;
    const room = narrow ? ROOMY.column : (this.#width - ROW_HEAD) / anchors.length;
    const upright = columns.some(
      ({ node, full }) => full && node.id.length * (narrow ? 7 : 9) > room,
    );
    set(this.#table, {
      class: classes(narrow && "narrow", named && "named", upright && "upright", tall && "tall"),
    });

    each(
      this.#table.tHead,
      [columns],
      () => html("tr"),
      (row) => {
        each(
          row,
          [null, ...columns],
          () => html("th", { scope: "col" }, html("span")),
          (cell, column) => {
            const { node, full } = column ?? {};
            set(cell, {
              "data-id": node?.id,
              title: node?.id,
              class:
                node &&
                classes(
                  full ? "full" : "thin",
                  node.faulty && "faulty",
                  node === selected && "selected",
                ),
            });
            set(cell.firstChild, { text: node?.id ?? "" });
          },
        );
      },
    );
    each(
      this.#table.tBodies[0],
      rows,
      () => html("tr", {}, html("th", { scope: "row" })),
      (row, { node: agent }) => {
        const distrust = agent.distrustedBy.length;
        set(row, {
          "data-id": agent.id,
          class: classes(
            distrust && "distrusted",
            agent.fault && "liar",
            agent === selected && "selected",
          ),
        });
        each(
          row,
          [null, ...columns],
          () => html("td"),
          (cell, column) => {
            const name = () => classes(agent.id, ailment(agent), distrust && `⊘${distrust}`);
            set(cell, column ? opinionCell(agent, column) : { text: name() });
          },
        );
      },
    );
  }
}

function opinionCell(agent, { node: anchor, full }) {
  const p = belief(agent, anchor.id);
  const flagged = p > FLAGGED;
  const against = flagged ? anchor.heard_by - anchor.flagged_by : anchor.flagged_by;
  const dissent = p != null && against > 0 && 2 * against >= anchor.heard_by;
  const blocked = p != null && held(agent.estimate.p_blocked, anchor.id) > FLAGGED;
  return {
    "data-id": anchor.id,
    class: classes(shade(p), dissent && "dissent", blocked && "blocked"),
    text: full && p != null ? (100 * p).toFixed(0) : flagged ? "!" : "",
  };
}
