// The time slider of a finished run.

import { $, html, set } from "./dom.js";

const SPEEDS = [0.01, 0.1, 0.25, 1, 4, 16, 64];
const SHORTEST = 4; // seconds that playing should take, at the first speed
const KEY_STEPS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 };

export class Player {
  playing = false;
  #length = 0;
  #from = 0; // the run's time at the moment #since
  #since = 0;
  #speed = 1;
  #changed;

  constructor(changed) {
    this.#changed = changed;
    $("speed").append(...SPEEDS.map((value) => html("option", { value, text: `${value}×` })));
    $("play").onclick = () => this.#go(this.now < this.#length ? this.now : 0, !this.playing);
    $("speed").onchange = () => this.#go(this.now, this.playing);
    $("slider").oninput = () => this.#go($("slider").valueAsNumber, false);
    $("slider").onkeydown = (event) => {
      if (!Object.hasOwn(KEY_STEPS, event.key)) return;
      event.preventDefault();
      this.#go(this.now + (KEY_STEPS[event.key] * this.#speed) / 5, false);
    };
  }

  reset(length) {
    this.#length = $("slider").max = length;
    $("speed").value =
      SPEEDS.findLast((speed) => speed <= 1 && length / speed >= SHORTEST) ?? SPEEDS[0];
    this.#go(0, true);
  }

  get speed() {
    return this.#speed;
  }

  get now() {
    const played = this.playing ? ((performance.now() - this.#since) / 1000) * this.#speed : 0;
    return Math.min(this.#from + played, this.#length);
  }

  #go(time, playing) {
    [this.#from, this.#since, this.playing] = [Math.max(time, 0), performance.now(), playing];
    this.#speed = Number($("speed").value);
    this.draw();
    this.#changed();
  }

  draw() {
    if (this.playing && this.now >= this.#length) return this.#go(this.#length, false);
    set($("play"), { text: this.playing ? "Pause" : "Play" });
    set($("slider"), { "aria-valuetext": `${this.now.toFixed(2)} seconds` }).value = this.now;
  }
}
