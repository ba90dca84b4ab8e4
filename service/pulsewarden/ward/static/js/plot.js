// Drawing on a canvas whose width is a span of time.

import { VERDICT_NAMES, clamp, clockTime, day, minuteTime, reason, zoneOffsetS } from "./format.js";
import { palette } from "./palette.js";
import { RECORDING_START_S, elapsed, isInRecording } from "./times.js";

const TICK_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600].concat(
  [2, 3, 6, 12, 24, 48, 168, 336, 672, 2184].map((hours) => hours * 3600),
);
const TICK_GAP_PX = 84;
const DAY_S = 86400;
const RULE_PX = 3;

/** Neighbouring items with the same verdict, as one item each. */
export function runs(items) {
  const merged = [];
  for (const item of items) {
    const last = merged.at(-1);
    if (last?.verdict === item.verdict && item.startS - last.endS < 0.01) last.endS = item.endS;
    else merged.push({ ...item });
  }
  return merged;
}

/** The indices of the lowest and highest of every `size` samples, in order: all that shows. */
function extremes(samples, size) {
  const indices = [];
  for (let first = 0; first < samples.length; first += size) {
    let [low, high] = [first, first];
    for (let index = first + 1; index < Math.min(first + size, samples.length); index++) {
      const value = samples[index];
      if (value === null) continue;
      if (value < (samples[low] ?? Infinity)) low = index;
      if (value > (samples[high] ?? -Infinity)) high = index;
    }
    indices.push(Math.min(low, high));
    if (low !== high) indices.push(Math.max(low, high));
  }
  return indices;
}

export class Plot {
  /** Clears the canvas and fits it to its size on screen. */
  constructor(canvas, fromS, toS) {
    Object.assign(this, { fromS, toS, width: canvas.clientWidth, height: canvas.clientHeight });
    canvas.width = Math.round(this.width * devicePixelRatio);
    canvas.height = Math.round(this.height * devicePixelRatio);
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this.pen, { font: palette.font, textBaseline: "middle", lineJoin: "round" });
  }

  x(timeS) {
    return ((timeS - this.fromS) / (this.toS - this.fromS)) * this.width;
  }

  /** The left and right of an item, within the canvas. */
  edges({ startS, endS }) {
    return [clamp(this.x(startS), 0, this.width), clamp(this.x(endS), 0, this.width)];
  }

  fill(item, style, { top = 0, height = this.height, alpha = 1, gap = 0 } = {}) {
    const [left, right] = this.edges(item);
    Object.assign(this.pen, { fillStyle: style, globalAlpha: alpha });
    if (right > left) this.pen.fillRect(left, top, Math.max(right - left - gap, 0.5), height);
    this.pen.globalAlpha = 1;
  }

  /** An item in its verdict's tint and texture. */
  hatch(item, verdict, { alpha = 1, ...box } = {}) {
    this.fill(item, palette[verdict], { ...box, alpha: 0.3 * alpha });
    this.fill(item, palette.textures[verdict], { ...box, alpha });
  }

  text(words, x, y, { colour = palette.muted, align = "left" } = {}) {
    Object.assign(this.pen, { textAlign: align, fillStyle: colour });
    Object.assign(this.pen, { strokeStyle: palette.card, lineWidth: 4 });
    this.pen.strokeText(words, x, y);
    this.pen.fillText(words, x, y);
  }

  /** Words at the start of an item, if it has room for them. */
  caption(item, words, y, colour) {
    const [left, right] = this.edges(item);
    if (right - left > this.pen.measureText(words).width + 10)
      this.text(words, left + 5, y, { colour });
  }

  notice(words) {
    this.text(words, this.width / 2, this.height / 2, { align: "center" });
  }

  /** Shades whatever is not clean, and rules a line under what is. */
  shade(items) {
    for (const run of runs(items)) {
      if (run.verdict !== "clean") this.hatch(run, run.verdict, { alpha: 0.3 });
    }
    this.rule(
      items.filter((item) => item.verdict === "clean"),
      palette.clean,
    );
  }

  /** A dash along the bottom for each item. */
  rule(items, colour) {
    const dash = { top: this.height - RULE_PX, height: RULE_PX, alpha: 0.55, gap: 1.5 };
    for (const item of items) this.fill(item, colour, dash);
  }

  /** Names what `shade` shaded. Called after `trace`, so that the words lie on top. */
  name(items) {
    for (const run of runs(items)) {
      if (run.verdict === "clean") continue;
      const words = (run.verdict === "artifact" && reason(run)) || VERDICT_NAMES[run.verdict];
      this.caption(run, words[0].toUpperCase() + words.slice(1), 10, palette[run.verdict]);
    }
  }

  /** A function from value to height, which fits `values` between the margins. */
  scale(values, margin) {
    let [low, high] = [Infinity, -Infinity];
    for (const value of values) [low, high] = [Math.min(low, value), Math.max(high, value)];
    const room = this.height - 2 * margin;
    const y = (value) => margin + room * (high > low ? (high - value) / (high - low) : 0.5);
    return Object.assign(y, { low, high });
  }

  /** A line through [timeS, value] points, which a null value breaks. */
  line(points, y, colour) {
    const { pen } = this;
    pen.beginPath();
    let drawing = false;
    for (const [timeS, value] of points) {
      if (value !== null) pen[drawing ? "lineTo" : "moveTo"](this.x(timeS), y(value));
      drawing = value !== null;
    }
    Object.assign(pen, { strokeStyle: colour, lineWidth: 1.5 }).stroke();
  }

  /** Waveform blocks, scaled to fill the height. Nothing is drawn across a gap. Returns the scale. */
  trace(blocks, colour = palette.trace) {
    const points = [];
    let endS = -Infinity;
    for (const block of blocks) {
      const stepS = (block.endS - block.startS) / block.samples.length;
      if (block.startS - endS > stepS) points.push([endS, null]);
      const perPixel = (this.toS - this.fromS) / this.width / stepS;
      for (const index of extremes(block.samples, Math.ceil(perPixel))) {
        const timeS = block.startS + index * stepS;
        if (timeS > this.fromS - stepS && timeS < this.toS + stepS) {
          points.push([timeS, block.samples[index]]);
        }
      }
      endS = block.endS;
    }
    const values = points.map(([, value]) => value).filter((value) => value !== null);
    const y = this.scale(values, Math.max(7, 0.1 * this.height));
    this.line(points, y, colour);
    return y;
  }

  /** A waveform with its verdicts. Returns the scale. */
  judged(blocks, items, colour) {
    this.shade(items);
    const y = this.trace(blocks, colour);
    this.name(items);
    return y;
  }

  /** Round times of the browser's time zone or of a loaded file, far enough apart to be named. */
  ticks() {
    const leastS = ((this.toS - this.fromS) * TICK_GAP_PX) / this.width;
    const stepS = TICK_STEPS_S.find((step) => step >= leastS) ?? TICK_STEPS_S.at(-1);
    const isFile = isInRecording(this.fromS);
    const offsetS = isFile ? -RECORDING_START_S : zoneOffsetS(this.fromS);
    const times = [];
    const firstS = Math.ceil((this.fromS + offsetS) / stepS) * stepS - offsetS;
    for (let timeS = firstS; timeS < this.toS; timeS += stepS) times.push(timeS);
    if (isFile) return { times: times.filter((at) => at >= RECORDING_START_S), format: elapsed };
    const time = stepS < 60 ? clockTime : minuteTime;
    const isMidnight = (timeS) => stepS >= 60 && (timeS + offsetS) % DAY_S === 0;
    return { times, format: (timeS) => (isMidnight(timeS) ? day : time)(timeS) };
  }

  grid() {
    this.pen.fillStyle = palette.line;
    for (const timeS of this.ticks().times)
      this.pen.fillRect(Math.round(this.x(timeS)), 0, 1, this.height);
  }

  axis() {
    const { times, format } = this.ticks();
    for (const x of times.map((timeS) => this.x(timeS))) {
      this.pen.fillStyle = palette.muted;
      this.pen.fillRect(Math.round(x), 0, 1, 4);
    }
    for (const timeS of times) {
      const x = this.x(timeS);
      if (x > 28 && x < this.width - 28) this.text(format(timeS), x, 14, { align: "center" });
    }
  }

  /** A dashed upright line, where one stay gives way to another. */
  divide(timeS) {
    this.pen.fillStyle = palette.ink;
    for (let top = 0; top < this.height; top += 7)
      this.pen.fillRect(Math.round(this.x(timeS)) - 1, top, 2, 4);
  }

  /** A thin upright line under a pointer, at the moment whose values are shown. */
  point(timeS) {
    const x = Math.round(this.x(timeS));
    this.pen.fillStyle = palette.select;
    this.pen.fillRect(x, 0, 1, this.height);
    this.pen.fill(new Path2D(`M${x - 4} 0h9l-4.5 6z`));
  }

  /** Frames a span, such as the selected pulses. */
  frame(span) {
    const [left, right] = [this.x(span.startS), this.x(span.endS)];
    this.fill(span, palette.select, { alpha: 0.12 });
    this.pen.fillStyle = palette.select;
    for (const x of [left, right]) this.pen.fillRect(x - 1, 0, 2, this.height);
  }
}
