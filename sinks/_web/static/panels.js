// The strip and the tables. Text from configs and metadata only ever goes into textContent.

import { fixed, timeText, widthText } from "./format.js";

const MOST_EVENTS = 200;
const EVENT_CLASSES = { alarm: "bad", alarm_cleared: "good", lost: "warn" };

export const element = (id) => document.getElementById(id);

export function setText(target, text, className = "") {
  if (target.textContent !== text) target.textContent = text;
  if (target.className !== className) target.className = className;
}

/** Rows are reused, so that a click or the focus survives an update. */
function fill(body, entries) {
  while (body.rows.length > entries.length) body.deleteRow(-1);
  entries.forEach(({ cells, className = "", title = "", target }, index) => {
    const row = body.rows[index] ?? body.insertRow();
    Object.assign(row, { className, title, target, tabIndex: 0 });
    cells.forEach((text, column) => setText(row.cells[column] ?? row.insertCell(), text));
  });
}

const moment = (timeNs, index, rateHz, decimals) =>
  timeText(timeNs == null ? null : timeNs / 1e9, index / rateHz, decimals);

export function showStrip({ frame, status, picture }) {
  const count = (value) => (value ?? 0).toLocaleString("en");
  const sparse = frame.path === "sparse";
  const spoilt = frame.reason === "nonfinite";
  const noise = picture.noiseDbfsPerHz;
  const missed = status.sink_drops?.web || status.sink_drops?.watch;
  setText(element("path"), sparse ? "sparse" : `dense · ${frame.reason}`, sparse ? "good" : spoilt ? "bad" : "dense");
  setText(element("sparse"), `${Math.round((100 * (status.sparse_frames ?? 0)) / (status.frames || 1))} %`);
  setText(element("load"), fixed(frame.load_factor, frame.load_factor < 10 ? 3 : 1));
  setText(element("floor"), spoilt ? "–" : `${fixed(frame.floor_dbfs, 1)} dBFS`);
  setText(element("noise"), noise === null ? "not measured" : `${fixed(noise, 1)} dBFS/Hz`);
  setText(element("bin"), widthText(frame.bin_hz));
  setText(element("frames"), count(status.frames) + (missed ? ` (${count(missed)} not shown)` : ""), missed ? "warn" : "");
  setText(element("losses"), count(status.lost_samples), status.lost_samples ? "bad" : "");
}

export class Tables {
  #events = [];
  #eventsChanged = true;
  #sort = { key: "freq_hz", sign: 1 };
  #scene = null;

  constructor(visit) {
    for (const id of ["signals", "alarms", "events"]) {
      const choose = (event) => {
        const target = event.target.closest("tr")?.target;
        if (target) visit(...target);
      };
      element(id).addEventListener("click", choose);
      element(id).addEventListener("keydown", (event) => event.key === "Enter" && choose(event));
    }
    element("signal-heads").addEventListener("click", (event) => {
      const key = event.target.closest("th")?.dataset.key;
      if (!key) return;
      this.#sort = { key, sign: key === this.#sort.key ? -this.#sort.sign : key === "level_dbfs" ? -1 : 1 };
      if (this.#scene) this.show(this.#scene);
    });
  }

  addEvents(events, replace) {
    this.#events = [...events.reverse(), ...(replace ? [] : this.#events)].slice(0, MOST_EVENTS);
    this.#eventsChanged = true;
  }

  show(scene) {
    this.#scene = scene;
    const level = (dbfs) => (dbfs == null ? "–" : fixed(dbfs + (scene.calibrationDb ?? 0), 1));
    const levelUnit = scene.calibrationDb === null ? "dBFS" : "dBm";
    setText(element("level-head"), levelUnit);
    this.#showSignals(scene, level);
    this.#showAlarms(scene, (dbfs) => (dbfs == null ? "" : `${level(dbfs)} ${levelUnit}`));
    if (this.#eventsChanged) this.#showEvents(scene, level);
    this.#eventsChanged = false;
  }

  #showSignals({ signals, frame, unit }, level) {
    const { key, sign } = this.#sort;
    for (const head of element("signal-heads").cells) {
      head.ariaSort = head.dataset.key !== key ? null : sign > 0 ? "ascending" : "descending";
    }
    setText(element("frequency-head"), unit.name);
    setText(element("signal-count"), String(signals.length));
    const sorted = [...signals].sort((a, b) => sign * (a[key] - b[key]) || a.id - b.id);
    fill(element("signals"), sorted.map((signal) => ({
      cells: [
        String(signal.id),
        unit.number(signal.freq_hz, frame.bin_hz / 10),
        signal.state === "unknown" ? "?" : level(signal.level_dbfs),
        fixed(signal.drift_hz_per_s, Math.abs(signal.drift_hz_per_s) < 100 ? 2 : 0),
        moment(signal.first_seen_ns, signal.first_seen_index, frame.sample_rate_hz),
        moment(signal.last_seen_ns, signal.last_seen_index, frame.sample_rate_hz),
      ],
      className: signal.state === "present" ? "" : "dim",
      title: signal.state === "unknown" ? "Under the floor or outside the band: unknown, not lost" : signal.state,
      target: [signal.freq_hz],
    })));
  }

  #showAlarms({ alarms }, level) {
    element("alarm-panel").hidden = !alarms.length;
    fill(element("alarms"), alarms.map((alarm) => ({
      cells: [
        alarm.name,
        level(alarm.level_dbfs),
        alarm.raised ? alarm.condition.toUpperCase() : alarm.pending ? "pending" : alarm.in_band ? "ok" : "out of band",
      ],
      className: alarm.raised ? "bad" : alarm.pending ? "warn" : alarm.in_band ? "" : "dim",
      title: `${alarm.name}: ${alarm.condition}, at ${level(alarm.threshold_dbfs)}; raised ${alarm.count} times`,
      target: [(alarm.low_hz + alarm.high_hz) / 2, 1.5 * (alarm.high_hz - alarm.low_hz)],
    })));
  }

  #showEvents({ frame, unit }, level) {
    fill(element("events"), this.#events.map((event) => {
      const subject = event.name ?? (event.id == null ? "" : `#${event.id}`);
      const words = `${event.kind.replace("alarm_", "")} ${subject}`;
      return {
        cells: [
          moment(event.time_ns, event.sample_index, event.sample_rate_hz, 1),
          words,
          event.freq_hz == null ? "" : unit.text(event.freq_hz, frame.bin_hz),
          level(event.level_dbfs),
        ],
        className: Object.hasOwn(EVENT_CLASSES, event.kind) ? EVENT_CLASSES[event.kind] : "",
        title: words,
        target: event.freq_hz == null ? null : [event.freq_hz],
      };
    }));
  }
}
