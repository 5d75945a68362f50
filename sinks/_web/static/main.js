// Joins the connection, the controls and the drawing.

import { plotWidth } from "./canvas.js";
import { unitOf } from "./format.js";
import { connect } from "./link.js";
import { Tables, element, setText, showStrip } from "./panels.js";
import { Picture } from "./picture.js";
import { showReadout } from "./readout.js";
import { drawSpectrum } from "./spectrum.js";
import { PALETTES, drawWaterfall, rowsThatFit } from "./waterfall.js";
import { Zoom } from "./zoom.js";

const TRACES = ["max", "min", "average", "live"];
const RECENT_ROWS = 16;

let picture = new Picture();
let about = {};
let status = {};
let frame = null;
let linkProblem = "connecting";
let pausedAtRow = null;
let pointer = null;
const stale = new Set();

const zoom = new Zoom(element("plots"), () => redraw("plots"));
const tables = new Tables((...target) => zoom.visit(...target));
const rowHeight = () => Number(element("row-height").value);
const mostRows = () => rowsThatFit(element("waterfall"), rowHeight());

function levelRanges() {
  const [bottom, top] = [element("bottom"), element("top")];
  const auto = picture.autoRanges();
  if (element("auto").checked) {
    for (const [index, input] of [bottom, top].entries()) {
      if (input !== document.activeElement) input.value = auto.axis[index];
    }
    return auto;
  }
  const typed = [bottom.valueAsNumber, top.valueAsNumber];
  return typed[0] < typed[1] ? { axis: typed, colours: typed } : auto;
}

/** The floor moves with every frame, and a keyframe has none: mark the highest of the last few. */
function recentFloor() {
  const sparse = picture.rows.slice(0, RECENT_ROWS).filter((row) => row.path === "sparse");
  const rows = sparse.length ? sparse : picture.rows.slice(0, 1);
  return { sparse: sparse.length > 0, levelDbfs: Math.max(...rows.map((row) => row.floor_dbfs)) };
}

function showState() {
  const { state, problem } = status.source ?? {};
  const progress = status.progress == null ? "" : ` · ${Math.floor(100 * status.progress)} %`;
  let shown = [`streaming${progress}`, "good"];
  if (status.finished) shown = ["finished", "dim"];
  else if (linkProblem) shown = [linkProblem, "bad"];
  else if (state && state !== "streaming") shown = [`source ${state}${problem ? `: ${problem}` : ""}`, "warn"];
  else if (!frame) shown = ["waiting for the first frame", "warn"];
  else if (pausedAtRow !== null) shown = ["paused on this page", "warn"];
  setText(element("state"), ...shown);
  const raised = status.alarms?.some((alarm) => alarm.raised);
  const title = `${raised ? "ALARM · " : ""}${about.source ? `${about.source} · ` : ""}stream-sfft`;
  if (document.title !== title) document.title = title;
}

function draw() {
  const parts = new Set(stale);
  stale.clear();
  showState();
  if (!frame) return;
  const scene = {
    picture,
    frame,
    status,
    bandHz: zoom.bandHz,
    unit: unitOf(frame.band_hz),
    ranges: levelRanges(),
    floor: recentFloor(),
    signals: status.signals ?? [],
    alarms: status.alarms ?? [],
    calibrationDb: status.calibration_db ?? about.calibration_db ?? null,
    shownTraces: TRACES.filter((name) => element(`show-${name}`).checked),
    palette: element("palette").value,
    rowHeight: rowHeight(),
  };
  if (parts.has("panels")) {
    showStrip(scene);
    tables.show(scene);
  }
  if (!picture.rows.length) return;
  if (parts.has("plots") || parts.has("panels")) drawSpectrum(element("spectrum"), scene);
  if (parts.has("plots")) drawWaterfall(element("waterfall"), scene);
  showReadout(scene, pointer, (clientX) => zoom.hzAt(clientX));
}

function redraw(part) {
  if (!stale.size) requestAnimationFrame(draw);
  stale.add(part);
}

function pause(wanted) {
  pausedAtRow = wanted ? (picture.rows[0]?.number ?? null) : null;
  element("pause").ariaPressed = String(pausedAtRow !== null);
  redraw("panels");
}

function updated(update) {
  linkProblem = null;
  if (update.about) {
    // A new connection, and perhaps a new run.
    [about, picture, frame] = [update.about, new Picture(), null];
    setText(element("source"), about.source.replace(/^(?!\w+:\/\/).*[/\\](?=.)/, ""));
    element("source").title = about.source;
    pause(false);
  }
  if (update.events || update.about) tables.addEvents(update.events ?? [], Boolean(update.about));
  if (update.status || update.events || update.picture?.redrawn) redraw("panels");
  status = update.status ?? status;
  if (update.frame) {
    frame = update.frame;
    zoom.tune(frame.band_hz, frame.bin_hz);
  }
  if (update.picture) {
    picture.take(update.picture, mostRows());
    redraw("plots");
  }
}

const actions = {
  "zoom-in": () => zoom.scale(0.5),
  "zoom-out": () => zoom.scale(2),
  "zoom-all": () => zoom.reset(),
  "clear-max": () => { picture.clearMax(); redraw("plots"); },
  pause: () => pause(pausedAtRow === null),
};
const keys = {
  "+": actions["zoom-in"],
  "=": actions["zoom-in"],
  "-": actions["zoom-out"],
  0: actions["zoom-all"],
  " ": actions.pause,
  ArrowLeft: () => zoom.pan(-0.1),
  ArrowRight: () => zoom.pan(0.1),
};

for (const [id, action] of Object.entries(actions)) element(id).addEventListener("click", action);
addEventListener("keydown", (event) => {
  const owners = event.key === " " ? "input, select, button" : "input[type=number], select";
  if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey || event.target.matches(owners)) return;
  event.preventDefault();
  keys[event.key]();
});
element("palette").append(...Object.keys(PALETTES).map((name) => new Option(name)));
document.querySelector("nav").addEventListener("input", (event) => {
  if (event.target.type === "number") element("auto").checked = false;
  redraw("plots");
});
for (const type of ["pointermove", "pointerleave"]) {
  element("plots").addEventListener(type, (event) => {
    pointer = type === "pointermove" ? event : null;
    redraw("readout");
  });
}
new ResizeObserver(() => redraw("plots")).observe(element("plots"));

connect({
  request: () => ({
    band_hz: zoom.chosenHz,
    pixels: plotWidth(element("plots")),
    rows: mostRows(),
    last_row: pausedAtRow,
  }),
  updated,
  closed: (problem) => {
    linkProblem = problem;
    redraw("panels");
  },
});
