// The cursor's read-out.

import { LEFT, plotWidth } from "./canvas.js";
import { clamp, fixed, timeText } from "./format.js";
import { element } from "./panels.js";

const TRACE_NAMES = { live: "Live", average: "Average", max: "Max", min: "Min" };
/** A carrier is one pixel wide, and a hand is not that steady. */
const REACH_PIXELS = 2;

function describe(scene, hz, rowIndex) {
  const { picture, frame, calibrationDb } = scene;
  const level = (levels) => {
    const dbfs = picture.levelAt(levels, hz, REACH_PIXELS);
    if (dbfs === null) return "no data";
    return `${fixed(dbfs, 1)} dBFS${calibrationDb === null ? "" : `  ${fixed(dbfs + calibrationDb, 1)} dBm`}`;
  };
  if (rowIndex >= 0) {
    const row = picture.rows[rowIndex];
    if (!row) return [];
    const filled = row.path === "sparse" && picture.levelAt(row.levels, hz, REACH_PIXELS) <= row.floor_dbfs;
    const time = timeText(row.utc_s, row.stream_s, 2) + (row.utc_s === null ? "" : " UTC");
    return [level(row.levels), time, filled ? "under the sparse floor" : `${row.path} frame`];
  }
  // With no dense frame yet, the floor stands in for what the other traces did not measure.
  const isBound = picture.noiseDbfsPerHz === null && picture.levelAt(picture.traces.live, hz, REACH_PIXELS) === null;
  const lines = [...scene.shownTraces].reverse().map((name) =>
    `${TRACE_NAMES[name]}  ${isBound && name !== "live" ? "≤ " : ""}${level(picture.traces[name])}`);
  const mean = picture.levelAt(picture.traces.mean, hz);
  if (mean !== null && picture.noiseDbfsPerHz !== null) {
    lines.push(`Density  ${fixed(mean + frame.density_offset_db, 1)} dBFS/Hz`);
  }
  return lines;
}

/** `pointer` has clientX and clientY, or is null. */
export function showReadout(scene, pointer, hzAt) {
  const [plots, readout, cursor] = ["plots", "readout", "cursor"].map(element);
  const bounds = plots.getBoundingClientRect();
  const [x, y] = pointer ? [pointer.clientX - bounds.left, pointer.clientY - bounds.top] : [-1, -1];
  readout.hidden = cursor.hidden = x < LEFT || x >= LEFT + plotWidth(plots);
  if (readout.hidden) return;
  const hz = hzAt(pointer.clientX);
  const rowIndex = Math.floor((y - element("spectrum").clientHeight) / scene.rowHeight);
  const pixelHz = (scene.bandHz[1] - scene.bandHz[0]) / plotWidth(plots);
  readout.textContent = [scene.unit.text(hz, pixelHz), ...describe(scene, hz, rowIndex)].join("\n");
  const fitsRight = x + 16 + readout.offsetWidth < bounds.width;
  readout.style.left = `${fitsRight ? x + 16 : x - 16 - readout.offsetWidth}px`;
  readout.style.top = `${clamp(y + 16, 0, bounds.height - readout.offsetHeight)}px`;
  cursor.style.left = `${x}px`;
}
