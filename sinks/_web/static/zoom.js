// The band in view, and the mouse, touch and keys that move it. The address keeps it, for bookmarks.

import { LEFT, plotWidth } from "./canvas.js";
import { clamp } from "./format.js";

const FEWEST_BINS = 16;

function bandInAddress() {
  const band = location.hash.slice(1).split(",").map(Number);
  return band.length === 2 && band.every((hz) => Math.abs(hz) < 1e14) && band[0] < band[1] ? band : null;
}

export class Zoom {
  /** Null for the whole band, wherever it is tuned. */
  chosenHz = bandInAddress();
  #wholeHz = [0, 1];
  #binHz = 0;
  #addressTimer = 0;

  constructor(plots, changed) {
    this.plots = plots;
    this.changed = changed;
    this.#listenToPointers();
    plots.addEventListener("dblclick", () => this.reset());
    plots.addEventListener("wheel", (event) => {
      event.preventDefault();
      const scale = event.deltaMode ? 30 : 1;
      if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) this.pan((event.deltaX * scale) / plotWidth(plots));
      else this.scale(2 ** clamp((event.deltaY * scale) / 200, -1, 1), this.hzAt(event.clientX));
    }, { passive: false });
    addEventListener("hashchange", () => this.show(...(bandInAddress() ?? this.#wholeHz)));
  }

  get bandHz() { return this.chosenHz ?? this.#wholeHz; }
  get spanHz() { return this.bandHz[1] - this.bandHz[0]; }

  hzAt(clientX) {
    const x = clientX - this.plots.getBoundingClientRect().left - LEFT;
    return this.bandHz[0] + ((x + 0.5) / plotWidth(this.plots)) * this.spanHz;
  }

  tune(wholeHz, binHz) {
    if (String(wholeHz) === String(this.#wholeHz) && binHz === this.#binHz) return;
    [this.#wholeHz, this.#binHz] = [wholeHz, binHz];
    const [lowHz, highHz] = this.bandHz;
    if (highHz < wholeHz[0] || lowHz > wholeHz[1]) this.reset();
    else this.show(lowHz, highHz);
  }

  show(lowHz, highHz) {
    if (!this.#binHz) return;
    const [firstHz, lastHz] = this.#wholeHz;
    const spanHz = Math.max(highHz - lowHz, FEWEST_BINS * this.#binHz);
    const startHz = clamp((lowHz + highHz - spanHz) / 2, firstHz, lastHz - spanHz);
    this.chosenHz = spanHz >= (lastHz - firstHz) * (1 - 1e-9) ? null : [startHz, startHz + spanHz];
    clearTimeout(this.#addressTimer);
    this.#addressTimer = setTimeout(
      () => history.replaceState(null, "", this.chosenHz ? `#${this.chosenHz}` : location.pathname), 300);
    this.changed();
  }

  reset() { this.show(...this.#wholeHz); }

  pan(spans) { this.show(...this.bandHz.map((hz) => hz + spans * this.spanHz)); }

  scale(factor, fixedHz = this.bandHz[0] + this.spanHz / 2) {
    const allowed = Math.max(factor, (FEWEST_BINS * this.#binHz) / this.spanHz);
    this.show(...this.bandHz.map((hz) => fixedHz + (hz - fixedHz) * allowed));
  }

  /** Centre on a frequency, close enough to see its bins. */
  visit(hz, spanHz = Math.min(this.spanHz, 200 * this.#binHz)) { this.show(hz - spanHz / 2, hz + spanHz / 2); }

  #listenToPointers() {
    const held = new Map();
    const release = (event) => {
      held.delete(event.pointerId);
      this.plots.classList.remove("dragging");
    };
    this.plots.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      held.set(event.pointerId, event.clientX);
      this.plots.setPointerCapture(event.pointerId);
    });
    this.plots.addEventListener("pointermove", ({ pointerId, clientX }) => {
      if (!held.has(pointerId)) return;
      const before = held.get(pointerId);
      const other = [...held].find(([id]) => id !== pointerId)?.[1];
      held.set(pointerId, clientX);
      this.plots.classList.add("dragging");
      if (other === undefined) this.pan((before - clientX) / plotWidth(this.plots));
      else this.scale((Math.abs(before - other) + 20) / (Math.abs(clientX - other) + 20), this.hzAt(other));
    });
    this.plots.addEventListener("pointerup", release);
    this.plots.addEventListener("pointercancel", release);
  }
}
