// The rows and traces that the server has sent, all pooled for one band and width.

export const NOTHING = -32768;
const HEADROOM_DB = 8;

function quantile(levels, fraction) {
  const known = levels.filter((level) => level !== NOTHING).sort();
  return known.length ? known[Math.floor(fraction * (known.length - 1))] / 100 : null;
}

function holdHighest(held, levels) {
  for (let pixel = 0; pixel < held.length; pixel++) held[pixel] = Math.max(held[pixel], levels[pixel]);
}

export class Picture {
  /** Newest first. Levels are in hundredths of a decibel. */
  rows = [];
  traces = {};
  bandHz = null;
  pixels = 0;
  noiseDbfsPerHz = null;
  /** The levels of the quietest part, the noise and the strongest signal. They move only when they are well out. */
  extent = null;
  #ownMax = null;
  #ownMaxFromRow = null;

  take(sent, mostRows) {
    if (sent.redrawn) {
      this.rows = [];
      this.#ownMax = this.extent = null;
    }
    this.bandHz = sent.band_hz;
    this.pixels = sent.pixels;
    this.noiseDbfsPerHz = sent.noise_dbfs_per_hz;
    this.rows = [...sent.rows.reverse(), ...this.rows].slice(0, mostRows);
    this.traces = { ...sent.traces, live: this.rows[0].levels };
    if (this.#ownMaxFromRow !== null) {
      this.#ownMax ??= this.traces.live.slice();
      for (const row of sent.rows) if (row.number >= this.#ownMaxFromRow) holdHighest(this.#ownMax, row.levels);
      this.traces.max = this.#ownMax;
    }
    this.#measureExtent();
  }

  /** The server's hold is shared by every page, so this one keeps its own from here on. */
  clearMax() {
    if (!this.rows.length) return;
    this.#ownMaxFromRow = this.rows[0].number;
    this.traces.max = this.#ownMax = this.traces.live.slice();
  }

  /** The level in dBFS at a frequency, or null. With `reach`, the highest within that many pixels. */
  levelAt(levels, hz, reach = 0) {
    const [lowHz, highHz] = this.bandHz;
    const pixel = Math.floor(((hz - lowHz) / (highHz - lowHz)) * this.pixels);
    if (!levels || pixel < 0 || pixel >= this.pixels) return null;
    const level = Math.max(...levels.subarray(Math.max(0, pixel - reach), pixel + reach + 1));
    return level === NOTHING ? null : level / 100;
  }

  #measureExtent() {
    const strongest = quantile(this.traces.max ?? this.traces.live, 1);
    if (strongest === null) return;
    const stride = Math.ceil(this.rows.length / 9);
    const sampled = this.rows.filter((_, index) => index % stride === 0);
    const typical = (fraction) => {
      const levels = sampled.map((row) => quantile(row.levels, fraction)).filter((level) => level !== null);
      const unmeasured = this.noiseDbfsPerHz === null || !levels.length;
      return unmeasured ? this.rows[0].floor_dbfs - 10 : levels.sort((a, b) => a - b)[levels.length >> 1];
    };
    // A receiver's stop band is far under its noise, and must not use up the colours.
    const now = { quiet: typical(0.15), noise: typical(0.45), strongest };
    this.extent ??= now;
    for (const name of ["quiet", "noise"]) {
      if (Math.abs(now[name] - this.extent[name]) > 4) this.extent[name] = now[name];
    }
    const riseDb = strongest - this.extent.strongest;
    if (riseDb > HEADROOM_DB / 2 || riseDb < -HEADROOM_DB) this.extent.strongest = strongest;
  }

  /** The range of the spectrum's axis, and the narrower one of the waterfall's colours. */
  autoRanges() {
    const { quiet, noise, strongest } = this.extent ?? { quiet: -100, noise: -100, strongest: -10 };
    const top = Math.max(strongest, noise + 20);
    return {
      axis: [5 * Math.floor((quiet - 12) / 5), 5 * Math.ceil((top + HEADROOM_DB) / 5)],
      colours: [noise - 0.12 * (top - noise), top],
    };
  }
}
