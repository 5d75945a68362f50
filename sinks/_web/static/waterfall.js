// The waterfall, newest row on top, with its time axis and colour scale.

import { LEFT, begin, clipped, colour, label } from "./canvas.js";
import { fixed, roundStep, ticks, timeText } from "./format.js";
import { NOTHING } from "./picture.js";

const BOTTOM_MARGIN = 10;
const LABEL_SPACING = 44;
const CLOCK_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600];

export const PALETTES = {
  Classic: ["#02030c", "#071a56", "#0f4fc0", "#1aa7e0", "#4fe0b0", "#f2ea4a", "#ff9a26", "#f53b2e", "#ffe9e4"],
  Ember: ["#020106", "#220f4a", "#5c1670", "#9a2865", "#d6473f", "#f7861a", "#f8cc3c", "#fffbd0"],
  Moss: ["#10041f", "#3d2a78", "#31648c", "#21948a", "#46c06c", "#b5dd2e", "#fff56a"],
  Grey: ["#000000", "#ffffff"],
};

const tables = new Map();
const image = document.createElement("canvas");

/** A canvas of 256 colours, and the same as pixel values. */
function tableOf(palette) {
  if (!tables.has(palette)) {
    const strip = Object.assign(document.createElement("canvas"), { width: 1, height: 256 });
    const context = strip.getContext("2d");
    const gradient = context.createLinearGradient(0, 256, 0, 0);
    PALETTES[palette].forEach((stop, index, all) => gradient.addColorStop(index / (all.length - 1), stop));
    context.fillStyle = gradient;
    context.fillRect(0, 0, 1, 256);
    tables.set(palette, { strip, values: new Uint32Array(context.getImageData(0, 0, 1, 256).data.buffer).reverse() });
  }
  return tables.get(palette);
}

function paint({ rows, pixels }, values, [lowDb, highDb]) {
  if (image.width !== pixels || image.height !== rows.length) [image.width, image.height] = [pixels, rows.length];
  const data = new ImageData(pixels, rows.length);
  const out = new Uint32Array(data.data.buffer);
  const [low, scale] = [lowDb * 100, 2.56 / (highDb - lowDb)];
  rows.forEach(({ levels }, index) => {
    for (let pixel = 0, at = index * pixels; pixel < pixels; pixel++, at++) {
      const shade = (levels[pixel] - low) * scale;
      if (levels[pixel] !== NOTHING) out[at] = values[shade < 0 ? 0 : shade > 255 ? 255 : shade | 0];
    }
  });
  image.getContext("2d").putImageData(data, 0, 0);
}

const secondsOf = (row) => row.utc_s ?? row.stream_s;

/** Each label stays with its own row, so the axis holds across gaps and changes of pace. */
function drawTimes(context, { rows }, rowHeight, height) {
  const gaps = rows.slice(1, 40).map((row, index) => Math.abs(secondsOf(rows[index]) - secondsOf(row)));
  const rowS = gaps.sort((a, b) => a - b)[gaps.length >> 1];
  if (!rowS) return;
  const leastS = (rowS * LABEL_SPACING) / rowHeight;
  const stepS = (leastS > 0.5 && CLOCK_STEPS_S.find((step) => step >= leastS)) || roundStep(leastS);
  const decimals = Math.min(3, Math.max(0, Math.ceil(-Math.log10(stepS) - 1e-9)));
  let lastY = -8;
  for (let index = 0; index + 1 < rows.length; index++) {
    const markS = Math.floor(secondsOf(rows[index]) / stepS) * stepS;
    const y = (index + 1) * rowHeight;
    if (y > height) break;
    if (Math.floor(secondsOf(rows[index + 1]) / stepS) * stepS === markS || y < lastY + 14) continue;
    lastY = y;
    const shownS = secondsOf(rows[index]) - markS > 2 * rowS ? secondsOf(rows[index]) : markS;
    label(context, timeText(rows[index].utc_s === null ? null : shownS, shownS, decimals), LEFT - 10, y, "right");
    context.fillRect(LEFT - 8, y, 3, 1);
  }
}

/** A thin track beside the rows gives each one's path, and marks lost samples. */
function drawPaths(context, { rows }, rowHeight) {
  const fills = { sparse: `${colour("good")}c0`, dense: `${colour("live")}50`, lost: colour("bad") };
  rows.forEach((row, index) => {
    const lost = row.lost_samples > (rows[index + 1]?.lost_samples ?? Infinity);
    context.fillStyle = fills[lost ? "lost" : row.path];
    context.fillRect(lost ? LEFT - 9 : LEFT - 4, index * rowHeight, lost ? 8 : 2, rowHeight);
  });
}

function drawScale(context, strip, [lowDb, highDb], left, height) {
  context.drawImage(strip, left, 0, 7, height);
  for (const level of ticks(lowDb, highDb, Math.max(1, roundStep(((highDb - lowDb) * 36) / height)))) {
    const y = ((highDb - level) / (highDb - lowDb)) * height;
    if (y > 5) label(context, fixed(level, 0), left + 10, y, "left");
  }
}

export const rowsThatFit = (canvas, rowHeight) => Math.ceil((canvas.clientHeight - BOTTOM_MARGIN) / rowHeight);

export function drawWaterfall(canvas, { bandHz, picture, ranges, palette, rowHeight }) {
  const { context, width, height: fullHeight, xOf } = begin(canvas, bandHz);
  const height = Math.max(1, fullHeight - BOTTOM_MARGIN);
  const { strip, values } = tableOf(palette);
  paint(picture, values, ranges.colours);
  context.fillStyle = "#04060b";
  context.fillRect(LEFT, 0, width, height);
  // Until the server answers a zoom, the last picture is stretched into place.
  const [left, right] = picture.bandHz.map(xOf);
  clipped(context, [LEFT, 0, width, height], () => {
    context.imageSmoothingEnabled = right - left < width - 1;
    context.drawImage(image, left, 0, right - left, picture.rows.length * rowHeight);
  });
  clipped(context, [0, 0, LEFT, height], () => drawPaths(context, picture, rowHeight));
  drawTimes(context, picture, rowHeight, height);
  drawScale(context, strip, ranges.colours, LEFT + width + 5, height);
}
