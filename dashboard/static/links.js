// The links' settings: latency, jitter, loss and partitions; and the radio's, which are fixed.

import { $, set } from "./dom.js";
import { count, duration, plain } from "./format.js";

const SHOWN_TIMES = { latency: 1000, jitter: 1000, loss: 100 }; // milliseconds, and per cent
const PREFIXES = [
  [1e6, "M"],
  [1e3, "k"],
  [1, ""],
];

export class LinkPanel {
  #edited = new Set(); // frames leave alone what is being typed
  #app;

  constructor(app) {
    this.#app = app;
    const change = (settings, done) =>
      app.send({ action: "link", settings }, $("link-answer"), done);
    $("link-form").oninput = ({ target }) => this.#edited.add(target.id);
    $("traffic").onchange = () => {
      this.#edited.clear();
      this.draw();
    };
    $("link-form").onsubmit = async () => {
      const keys = Object.keys(SHOWN_TIMES).filter(
        (key) => !this.#edited.size || this.#edited.has(key),
      );
      const settings = Object.fromEntries(keys.map((key) => [key, typed(key)]));
      const traffic = $("traffic").value;
      if (!(await change(traffic ? { [traffic]: settings } : settings, "the links are changed")))
        return;
      for (const key of keys) if (typed(key) === settings[key]) this.#edited.delete(key);
    };
    $("partition-form").onsubmit = () => {
      const partition = $("partition")
        .value.split("/")
        .map((group) => group.split(/[\s,]+/).filter(Boolean));
      change({ partition }, "the network is split");
    };
    $("rejoin").onclick = () => change({ partition: null }, "the network is whole");
  }

  reset() {
    this.#edited.clear();
    set($("link-answer"), { text: "", class: "" });
  }

  draw() {
    const { link, radio } = this.#app.network;
    const scope = $("traffic").value ? link[$("traffic").value] : link;
    for (const [key, times] of Object.entries(SHOWN_TIMES)) {
      const shown = scope?.[key] == null ? "" : plain(scope[key] * times);
      if (!this.#edited.has(key) && $(key).value !== shown) $(key).value = shown;
      set($(key), { placeholder: plain((link[key] ?? 0) * times) });
    }
    const parts = [
      describe(link) || "unimpaired",
      link.ranging && `ranging: ${describe(link.ranging)}`,
      link.llr && `LLRs: ${describe(link.llr)}`,
      link.pairs.length && `own settings for ${count(link.pairs.length, "pair")}`,
      link.partition.length &&
        `split: ${link.partition.map((group) => group.join(", ")).join(" / ")} / the rest`,
    ];
    set($("link-now"), { text: `Now: ${parts.filter(Boolean).join("; ")}` });
    set($("radio-now"), { text: `Radio: ${describeRadio(radio)}` });
  }
}

function describeRadio({ reach, hops, bitrate, access, llr_bits: bits }) {
  const [size, prefix] = PREFIXES.find(([size]) => bitrate >= size) ?? [];
  return [
    reach == null ? "unlimited reach" : `reach ${plain(reach)} m`,
    hops > 1 ? `up to ${hops} hops` : "no relaying",
    bitrate && `${plain(bitrate / size)} ${prefix}bit/s, ${access.toUpperCase()}`,
    bits && `${bits}-bit LLRs`,
  ]
    .filter(Boolean)
    .join(", ");
}

/** An empty field unsets its key. */
function typed(key) {
  if (!$(key).value) return null;
  const number = $(key).valueAsNumber;
  return key === "loss" ? Number(plain(number / 100)) : `${number}ms`;
}

function describe(settings) {
  const share = (value) => `${plain(100 * value)}%`;
  const forms = {
    latency: duration,
    jitter: duration,
    distribution: String,
    loss: share,
    duplication: share,
  };
  return Object.entries(forms)
    .filter(([key]) => settings[key] != null)
    .map(([key, form]) => `${key} ${form(settings[key])}`)
    .join(", ");
}
