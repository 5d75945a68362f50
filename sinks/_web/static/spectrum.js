// The spectrum: traces, the floor, alarm bands and signal markers, above the frequency axis.

import { LEFT, begin, clipped, colour, label } from "./canvas.js";
import { clamp, fixed, roundStep, ticks } from "./format.js";
import { NOTHING } from "./picture.js";

const TOP = 4;
const AXIS_HEIGHT = 24;
const GRID = "#ffffff12";
const DOTS_FROM_PIXELS = 9;

function drawAxes({ context, width, xOf, yOf, bottom }, { bandHz, ranges, unit, calibrationDb }) {
  const spanHz = bandHz[1] - bandHz[0];
  const labelWidth = context.measureText(unit.number(bandHz[1], spanHz / 20)).width + 44;
  const stepHz = roundStep((spanHz * labelWidth) / width);
  for (const hz of ticks(...bandHz, stepHz)) {
    const x = Math.floor(xOf(hz));
    context.fillStyle = GRID;
    context.fillRect(x, TOP, 1, bottom - TOP);
    context.fillStyle = colour("dim");
    context.fillRect(x, bottom, 1, 3);
    context.fillRect(x, bottom + AXIS_HEIGHT - 3, 1, 3);
    const text = unit.number(hz, stepHz);
    if (x + context.measureText(text).width / 2 < LEFT + width + 10) {
      label(context, text, x, bottom + AXIS_HEIGHT / 2 + 1, "center", colour("text"));
    }
  }
  label(context, unit.name, LEFT + width + 16, bottom + AXIS_HEIGHT / 2 + 1, "left");
  const stepDb = roundStep(((ranges.axis[1] - ranges.axis[0]) * 22) / Math.max(22, bottom - TOP));
  for (const level of ticks(...ranges.axis, stepDb)) {
    const y = Math.floor(yOf(level));
    context.fillStyle = GRID;
    context.fillRect(LEFT, y, width, 1);
    if (y < TOP + 20 || y > bottom - 4) continue;
    label(context, fixed(level, stepDb < 1 ? 1 : 0), LEFT - 8, y, "right");
    if (calibrationDb !== null) label(context, fixed(level + calibrationDb, 1), LEFT + width + 5, y, "left");
  }
  label(context, "dBFS", LEFT - 8, TOP + 7, "right");
  if (calibrationDb !== null) label(context, "dBm", LEFT + width + 5, TOP + 7, "left");
}

/** A point for each pixel, or for each bin once bins are wider than pixels. */
function tracePoints({ xOf, yOf, bottom }, { picture, frame }, levels) {
  const [lowHz, highHz] = picture.bandHz;
  const pixelHz = (highHz - lowHz) / picture.pixels;
  const point = (hz, pixel) => [xOf(hz), levels[pixel] === NOTHING ? bottom + 9 : yOf(levels[pixel] / 100)];
  if (frame.bin_hz < 3 * pixelHz) {
    return Array.from(levels, (_, pixel) => point(lowHz + (pixel + 0.5) * pixelHz, pixel));
  }
  const points = [];
  const first = Math.round((lowHz - frame.first_hz) / frame.bin_hz);
  for (let index = 0; index <= (highHz - lowHz) / frame.bin_hz + 1; index++) {
    const hz = frame.first_hz + (first + index) * frame.bin_hz;
    if (hz - frame.bin_hz / 2 > highHz) break;
    points.push(point(hz, clamp(Math.floor((hz - lowHz) / pixelHz), 0, picture.pixels - 1)));
  }
  return points;
}

function drawTrace(plot, scene, name) {
  const { context, xOf, bottom } = plot;
  const points = tracePoints(plot, scene, scene.picture.traces[name]);
  if (!points.length) return;
  const path = new Path2D();
  for (const point of points) path.lineTo(...point);
  context.strokeStyle = colour(name) + (name === "max" ? "a0" : "ff");
  context.lineJoin = "bevel";
  context.stroke(path);
  if (name !== "live") return;
  const shade = context.createLinearGradient(0, TOP, 0, bottom);
  shade.addColorStop(0, `${colour(name)}70`);
  shade.addColorStop(1, `${colour(name)}14`);
  context.fillStyle = shade;
  path.lineTo(points.at(-1)[0], bottom + 9);
  path.lineTo(points[0][0], bottom + 9);
  context.fill(path);
  if (xOf(scene.frame.bin_hz) - xOf(0) < DOTS_FROM_PIXELS) return;
  context.fillStyle = colour(name);
  for (const [x, y] of points) context.fillRect(x - 1.5, y - 1.5, 3, 3);
}

function dashed(context, left, right, y, stroke) {
  context.strokeStyle = stroke;
  context.setLineDash([5, 4]);
  context.beginPath();
  context.moveTo(left, Math.floor(y) + 0.5);
  context.lineTo(right, Math.floor(y) + 0.5);
  context.stroke();
  context.setLineDash([]);
}

function drawFloor({ context, width, yOf }, { floor, picture }) {
  const y = yOf(floor.levelDbfs);
  const below = picture.noiseDbfsPerHz === null ? "not measured below" : "last keyframe below";
  const text = floor.sparse ? `sparse floor · ${below}` : "peaks are listed down to here";
  dashed(context, LEFT, LEFT + width, y, floor.sparse ? `${colour("good")}b0` : `${colour("dim")}90`);
  const textWidth = context.measureText(text).width;
  context.fillStyle = "#070b12d0";
  context.fillRect(LEFT + width - textWidth - 10, y - 17, textWidth + 8, 15);
  label(context, text, LEFT + width - 6, y - 9, "right", colour(floor.sparse ? "good" : "dim"));
}

function drawAlarm({ context, width, xOf, yOf, bottom }, alarm) {
  const [left, right] = [Math.max(LEFT, xOf(alarm.low_hz) - 1), Math.min(LEFT + width, xOf(alarm.high_hz) + 1)];
  if (left >= right) return;
  const tint = colour(alarm.raised ? "bad" : "warn");
  context.fillStyle = tint + (alarm.raised ? "38" : "12");
  context.fillRect(left, TOP, right - left, bottom - TOP);
  dashed(context, left - 4, right + 4, yOf(alarm.threshold_dbfs), tint);
  label(context, alarm.name.slice(0, 28), (left + right) / 2, TOP + 9, "center", tint);
}

function drawMarkers({ context, width, xOf, yOf }, { signals, picture }) {
  const taken = [];
  for (const signal of signals) {
    const x = xOf(signal.freq_hz);
    if (signal.state !== "present" || x < LEFT || x > LEFT + width) continue;
    if (taken.some((other) => Math.abs(other - x) < 26)) continue;
    taken.push(x);
    const y = yOf(picture.levelAt(picture.traces.live, signal.freq_hz, 2) ?? signal.level_dbfs);
    label(context, "▾", x, y - 7, "center", colour("text"));
    label(context, String(signal.id), x, y - 17, "center", colour("text"));
  }
}

export function drawSpectrum(canvas, scene) {
  const plot = begin(canvas, scene.bandHz);
  const [lowDb, highDb] = scene.ranges.axis;
  plot.bottom = plot.height - AXIS_HEIGHT;
  plot.yOf = (level) => TOP + ((highDb - level) / (highDb - lowDb)) * (plot.bottom - TOP);
  const area = [LEFT, TOP, plot.width, plot.bottom - TOP];
  plot.context.fillStyle = "#070b12";
  plot.context.fillRect(...area);
  drawAxes(plot, scene);
  clipped(plot.context, area, () => {
    for (const alarm of scene.alarms) drawAlarm(plot, alarm);
    for (const name of scene.shownTraces) if (scene.picture.traces[name]) drawTrace(plot, scene, name);
    drawFloor(plot, scene);
    drawMarkers(plot, scene);
  });
}
