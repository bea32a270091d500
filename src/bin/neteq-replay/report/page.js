// SPDX-License-Identifier: MPL-2.0

// One for each stream. They have the same size and slots, and are zoomed together.
const charts = [...document.querySelectorAll("section")].map((section) => {
  const canvas = section.querySelector("canvas");
  const pen = canvas.getContext("2d", { willReadFrequently: true });
  return { canvas, pen, ...JSON.parse(section.querySelector("script").textContent) };
});
const [{ canvas, slotMs, slots }] = charts;
const audio = document.querySelector("audio");

// A slot holds these three delays, each as [least, greatest] or null, then a count for each lane.
const DELAYS = ["packet", "target", "actual"];
const LANES = [
  { name: "lost", colour: "#cf222e" },
  { name: "late", colour: "#bf3989" },
  { name: "recovered", colour: "#1a7f37" },
  { name: "concealed", colour: "#82071e", countsFrames: true },
  { name: "lengthened", colour: "#8250df", countsFrames: true },
  { name: "shortened", colour: "#1b7c83", countsFrames: true },
  { name: "pause", colour: "#afb8c1", countsFrames: true },
];
const FRAME_MS = 10;
const MARGIN = { left: 84, right: 16, top: 10, bottom: 22 };
const LANE_HEIGHT = 16;
const FEWEST_SLOTS_SHOWN = 20;

let view = { first: 0, end: slots.length };
let drag = null;

const plotWidth = () => canvas.clientWidth - MARGIN.left - MARGIN.right;
const lanesTop = () => canvas.clientHeight - MARGIN.bottom - LANES.length * LANE_HEIGHT;
const seconds = (slot) => (slot * slotMs) / 1000;
const xOf = (slot) => MARGIN.left + ((slot - view.first) / (view.end - view.first)) * plotWidth();

function slotAt(x) {
  const slot = view.first + Math.floor(((x - MARGIN.left) / plotWidth()) * (view.end - view.first));
  return Math.max(view.first, Math.min(view.end - 1, slot));
}

/** The least of 1, 2, 5, 10 ... that divides `range` into at most `parts`. */
function roundStep(range, parts) {
  const power = 10 ** Math.floor(Math.log10(range / parts));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => range / step <= parts) ?? range;
}

/** The least round step in seconds, in minutes beyond a minute, for at most `parts` in `range`. */
function timeStep(range, parts) {
  if (range / parts <= 10) return roundStep(range, parts);
  return [15, 30, 60].find((step) => range / step <= parts) ?? 60 * roundStep(range / 60, parts);
}

/** Calls of over five minutes are labelled in minutes. */
function timeText(time, decimals, format = Number) {
  const rounded = +time.toFixed(decimals);
  if (seconds(slots.length) <= 300) return `${format(rounded.toFixed(decimals))} s`;
  const rest = format((rounded % 60).toFixed(decimals));
  return `${Math.floor(rounded / 60)} min${rest === 0 ? "" : ` ${rest} s`}`;
}

function label(pen, text, x, y, align) {
  Object.assign(pen, { fillStyle: "#57606a", textAlign: align, textBaseline: "middle" });
  pen.fillText(text, x, y);
}

function box(pen, colour, x, y, width, height) {
  pen.fillStyle = colour;
  pen.fillRect(x, y, width, height);
}

function drawTimeAxis(pen) {
  const [start, end] = [seconds(view.first), seconds(view.end)];
  const step = timeStep(end - start, Math.max(2, plotWidth() / 100));
  const bottom = canvas.clientHeight - MARGIN.bottom;
  for (let tick = Math.ceil(start / step); tick * step <= end; tick++) {
    const x = xOf(tick * step / seconds(1));
    box(pen, "#eaeef2", x, MARGIN.top, 1, bottom - MARGIN.top);
    label(pen, timeText(tick * step, 3), x, bottom + 12, "center");
  }
}

function drawDelays(pen, shown) {
  const highest = (slot) => Math.max(...DELAYS.map((_, index) => slot[index]?.[1] ?? 0));
  const ceiling = 1.05 * shown.reduce((most, slot) => Math.max(most, highest(slot)), 20);
  const floor = lanesTop() - 12;
  const yOf = (ms) => floor - (ms / ceiling) * (floor - MARGIN.top);
  for (let ms = 0; ms <= ceiling; ms += roundStep(ceiling, 7)) {
    box(pen, "#eaeef2", MARGIN.left, yOf(ms), plotWidth(), 1);
    label(pen, `${ms} ms`, MARGIN.left - 8, yOf(ms), "right");
  }
  DELAYS.forEach((name, index) => {
    const colour = getComputedStyle(canvas).getPropertyValue(`--${name}`);
    const width = name === "packet" ? 2 : Math.max(1, plotWidth() / shown.length);
    shown.forEach((slot, offset) => {
      if (!slot[index]) return;
      // Packets are dots. The other delays are lines, so each slot reaches to the one before.
      const joined = (name !== "packet" && shown[offset - 1]?.[index]) || [];
      const [top, bottom] = [Math.max, Math.min].map((pick) => yOf(pick(...slot[index], ...joined)));
      box(pen, colour, xOf(view.first + offset), top - 1, width, bottom - top + 2);
    });
  });
}

function drawLanes(pen, shown) {
  // Marks cover whole pixels, or a single one would be a pale smear.
  const width = Math.max(2, Math.ceil(plotWidth() / shown.length));
  LANES.forEach(({ name, colour }, index) => {
    const top = lanesTop() + index * LANE_HEIGHT;
    label(pen, name, MARGIN.left - 8, top + LANE_HEIGHT / 2, "right");
    box(pen, "#eaeef2", MARGIN.left, top, plotWidth(), 1);
    shown.forEach((slot, offset) => {
      const left = Math.round(xOf(view.first + offset));
      if (slot[DELAYS.length + index]) box(pen, colour, left, top + 3, width, LANE_HEIGHT - 5);
    });
  });
}

function drawChart(chart) {
  const { canvas, pen, slots } = chart;
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  if (plotWidth() <= 0) return;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  const shown = slots.slice(view.first, view.end);
  drawTimeAxis(pen);
  drawDelays(pen, shown);
  drawLanes(pen, shown);
  // It is kept as a picture, since the play position and the selection move over it often.
  chart.picture = pen.getImageData(0, 0, canvas.width, canvas.height);
  drawOverlay(chart);
}

function drawOverlay({ pen, picture }) {
  if (!picture) return;
  pen.putImageData(picture, 0, 0);
  const height = canvas.clientHeight - MARGIN.top - MARGIN.bottom;
  const playing = audio.currentTime / seconds(1);
  if (playing > view.first && playing < view.end) box(pen, "#1c2128", xOf(playing), MARGIN.top, 1, height);
  if (drag) box(pen, "#0b62c433", drag.from, MARGIN.top, drag.to - drag.from, height);
}

function describe({ slots }, index) {
  const slot = slots[index];
  const delays = DELAYS.map((name, at) => slot[at] && `${name} delay ${[...new Set(slot[at])].join(" to ")} ms`);
  const counts = LANES.map(({ name, countsFrames }, at) => {
    const count = slot[DELAYS.length + at];
    return count && (countsFrames ? `${name} for ${count * FRAME_MS} ms` : `${count} ${name}`);
  });
  return `${timeText(seconds(index), 2, String)}: ${[...delays, ...counts].filter(Boolean).join(", ")}`;
}

function show(first, end) {
  view = { first, end: Math.min(slots.length, Math.max(end, first + FEWEST_SLOTS_SHOWN)) };
  charts.forEach(drawChart);
}

function press(event) {
  event.target.setPointerCapture(event.pointerId);
  drag = { from: event.offsetX, to: event.offsetX };
}

function point(chart, event) {
  document.getElementById("readout").textContent = describe(chart, slotAt(event.offsetX));
  if (!drag) return;
  drag.to = event.offsetX;
  charts.forEach(drawOverlay);
}

function release() {
  if (!drag) return;
  const [left, right] = [drag.from, drag.to].sort((a, b) => a - b);
  drag = null;
  if (right - left > 4) {
    show(slotAt(left), slotAt(right) + 1);
  } else if (audio.src) {
    audio.currentTime = seconds(slotAt(left));
    audio.play();
  }
}

for (const chart of charts) {
  chart.canvas.onpointerdown = press;
  chart.canvas.onpointermove = (event) => point(chart, event);
  chart.canvas.onpointerup = release;
}
document.getElementById("whole").onclick = () => show(0, slots.length);
document.querySelector("#whole-audio input").onchange = ({ target }) => {
  if (target.files.length) audio.src = URL.createObjectURL(target.files[0]);
};
audio.ontimeupdate = () => charts.forEach(drawOverlay);
window.onresize = () => charts.forEach(drawChart);
charts.forEach(drawChart);
