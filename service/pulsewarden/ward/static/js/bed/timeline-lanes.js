// The lanes of the quality timeline.

import { measure } from "../format.js";
import { palette } from "../palette.js";
import { runs } from "../plot.js";
import { secondsOf } from "../quality.js";
import { spo2Totals } from "./spo2.js";
import { isUnchecked } from "./table.js";

const COLUMN_PX = 7;
const EVENT_PX = 4;
const READING_HOLDS_S = 65;
const STRIPS = {
  windows: "30 s windows",
  ecg: "ECG quality",
  arterial: "Arterial quality",
  coherence: "Red and infra-red coherence",
};

const SHARES = { title: "Pulses, by share of time", size: "medium" };
const RATE = { title: "Heart rate from clean pulses, bpm", size: "small" };
const READINGS = { spo2: "SpO₂, %", hr: "Monitor's heart rate", pulse: "Oximeter's pulse rate" };

/** Each verdict has the height of its share of the time. */
function drawColumn(plot, column, seconds) {
  let top = plot.height;
  for (const [verdict, spanS] of Object.entries(seconds)) {
    const height = (plot.height * spanS) / (column.endS - column.startS);
    top -= height;
    plot.hatch(column, verdict, { top, height, alpha: verdict === "clean" ? 0.45 : 1, gap: 1 });
  }
}

function drawShares(plot, pulses) {
  const stepS = ((plot.toS - plot.fromS) * COLUMN_PX) / plot.width;
  const columns = new Map();
  for (const { startS, endS, verdict } of runs(pulses)) {
    const lastS = Math.min(endS, plot.toS);
    for (
      let index = Math.floor(Math.max(startS, plot.fromS) / stepS);
      index * stepS < lastS;
      index++
    ) {
      if (!columns.has(index))
        columns.set(index, { clean: 0, artifact: 0, no_pulse: 0, no_data: 0 });
      columns.get(index)[verdict] +=
        Math.min(endS, (index + 1) * stepS) - Math.max(startS, index * stepS);
    }
  }
  for (const [index, seconds] of columns)
    drawColumn(plot, { startS: index * stepS, endS: (index + 1) * stepS }, seconds);
}

function drawStrip(plot, items) {
  // Windows overlap: each is drawn over the time that it adds to the one before.
  const tiled = items.map((item, index) => ({
    ...item,
    startS: Math.max(item.startS, items[index - 1]?.endS ?? 0),
  }));
  for (const run of runs(tiled))
    plot.hatch(run, run.verdict, { alpha: run.verdict === "clean" ? 0.45 : 1 });
}

/** A line through one field of the items, and a square at each repair. Returns its range. */
function drawValues(plot, items, field, timeOf) {
  const points = items.flatMap((item, index) => {
    const point = [timeOf(item), item[field]];
    return item.startS > items[index - 1]?.endS + 1 ? [[point[0], null], point] : [point];
  });
  const values = items
    .flatMap((item) => [item[field], item.repaired])
    .filter((value) => value != null);
  const y = plot.scale(values, 8);
  plot.line(points, y, palette.trace);
  const repairs = items.filter((item) => item.repaired != null);
  Object.assign(plot.pen, { strokeStyle: palette.ink, lineWidth: 1.2 });
  for (const item of repairs)
    plot.pen.strokeRect(plot.x(timeOf(item)) - 2, y(item.repaired) - 2, 4, 4);
  if (values.length === 0) return "";
  return `${repairs.length > 0 ? "□ repaired · " : ""}${measure(y.low)} to ${measure(y.high)}`;
}

function drawTrend(plot, items) {
  // A reading has no length. It is drawn up to the next, unless that is long in coming.
  const samples = items.map((item, index) => {
    const untilS = Math.min(items[index + 1]?.startS ?? 0, item.startS + READING_HOLDS_S);
    return item.endS - item.startS < 0.01 ? { ...item, endS: Math.max(item.endS, untilS) } : item;
  });
  plot.shade(samples.filter((sample) => sample.verdict !== "clean"));
  const range = drawValues(plot, samples, "value", (sample) => sample.startS);
  // What has no waveform to bear it out must not pass for checked by being unshaded.
  const unchecked = samples.filter(isUnchecked);
  for (const run of runs(unchecked)) {
    plot.fill(run, palette.card, { alpha: 0.55 });
    plot.caption(run, "Unchecked", 8, palette.muted);
  }
  return range;
}

/** The lanes for one kind of verdict. `spo2Steps` are the summary of the same span. */
export function verdictLanes(kind, items, spo2Steps) {
  if (kind === "pulses") return [{ ...SHARES, draw: (plot) => drawShares(plot, items) }];
  if (items.length === 0) return [];
  if (kind === "trends") {
    return [...new Set(items.map((item) => item.channel))].sort().map((channel) => ({
      title: Object.hasOwn(READINGS, channel) ? READINGS[channel] : `Trend ${channel}`,
      size: channel === "spo2" ? "medium" : "small",
      draw: (plot) => {
        const own = items.filter((item) => item.channel === channel);
        const totals = channel === "spo2" && spo2Totals(spo2Steps);
        return [totals, drawTrend(plot, own)].filter(Boolean).join(" · ");
      },
    }));
  }
  const strip = { title: STRIPS[kind], draw: (plot) => drawStrip(plot, items) };
  if (kind !== "windows") return [strip];
  const draw = (plot) => drawValues(plot, items, "heart_rate", (item) => item.endS);
  return [strip, { ...RATE, draw }];
}

/** The lanes for a long span, from quality items. */
export function summedLanes(items, extent, failed) {
  const drawColumns = (plot) => {
    for (const item of items) drawColumn(plot, item, secondsOf(item, extent));
    if (items.length === 0) plot.notice(failed ? "Could not be loaded" : "Loading…");
  };
  const middleS = ({ startS, endS }) => (startS + endS) / 2;
  return [
    { ...SHARES, size: "large", draw: drawColumns },
    { ...RATE, size: "medium", draw: (plot) => drawValues(plot, items, "pulse_rate", middleS) },
  ];
}

/** Where each stay lies. The others' signal is never drawn beside that of the one on show. */
export function staysLane(stays, shown, newestS) {
  const draw = (plot) => {
    for (const stay of stays) {
      const span = { startS: stay.startS, endS: Math.min(stay.endS, newestS) };
      const isShown = stay.stay === shown.stay;
      plot.fill(span, isShown ? palette.trace : palette.muted, { alpha: isShown ? 0.14 : 0.3 });
      const other = stay.startS < shown.startS ? "Earlier" : "Later";
      plot.caption(span, isShown ? "This stay" : other, plot.height / 2, palette.ink);
    }
  };
  return { title: "Stays", draw };
}

/** Each event is wide enough to see, however long the span. */
export function eventsLane({ events, unsearched }) {
  const draw = (plot) => {
    const leastS = (EVENT_PX * (plot.toS - plot.fromS)) / plot.width;
    const third = plot.height / 3;
    // A pause comes last, so that nothing covers it.
    for (const kind of ["backfilled", "no_data", "artifact", "no_pulse"]) {
      const box = kind === "backfilled" ? { top: 2 * third, height: third } : { height: 2 * third };
      for (const { startS, endS } of events.filter((event) => event.kind === kind)) {
        const span = { startS, endS: Math.max(endS, startS + leastS) };
        plot.hatch(span, kind, box);
        plot.fill(span, palette[kind], { top: box.top, height: 2 });
      }
    }
    for (const { startS, endS } of events.filter((event) => event.kind === "dip")) {
      const span = { startS, endS: Math.max(endS, startS + leastS) };
      plot.fill(span, palette.ink, { top: plot.height - 5, height: 5 });
    }
    plot.fill(unsearched, palette.line, { alpha: 0.6 });
    plot.caption(unsearched, "Not searched", plot.height / 2, palette.muted);
  };
  return { title: "Events, with backfill and SpO₂ dips beneath", size: "small", draw };
}
