// A stay's SpO2: the timeline's lane of trusted and doubted time, and the words for a dip.

/** @import { Item, Lane, Plot } from "./types.js" */

import { exactDuration, measure, total } from "../format.js";
import { palette } from "../palette.js";

const STRIP_PX = 12;
// Values nearer together than this are not stretched over the lane's whole height.
const LEAST_RANGE = 10;

/**
 * How long the SpO2 was trusted, doubted and unchecked. Empty if there was none.
 * @param {Item[]} steps Items of the summary route.
 */
export function spo2Totals(steps) {
  return ["trusted", "doubted", "unchecked"]
    .map((name) => ({ name, spanS: total(steps.map((step) => step[`${name}_s`])) }))
    .filter(({ spanS }) => spanS >= 0.5)
    .map(({ name, spanS }) => `${name} ${exactDuration(spanS)}`)
    .join(" · ");
}

/**
 * Each step's trusted range, over a strip that is shaded by the time that is not trusted.
 * @param {Plot} plot
 * @param {Item[]} steps
 * @param {number} limit
 */
function drawSteps(plot, steps, limit) {
  const trusted = steps.filter((step) => step.min !== null);
  const lowest = Math.min(...trusted.map((step) => step.min));
  const low = Math.min(lowest, limit, 100 - LEAST_RANGE);
  /** @param {number} value */
  const y = (value) => 4 + ((100 - value) / (100 - low)) * (plot.height - STRIP_PX - 10);
  for (const step of trusted) {
    const height = Math.max(y(step.min) - y(step.max), 2);
    plot.fill(step, palette.trace, { top: y(step.max) - 1, height });
  }
  for (const step of steps) {
    let top = plot.height;
    for (const [verdict, spanS] of [
      ["artifact", step.doubted_s],
      ["no_data", step.unchecked_s],
    ]) {
      const height = spanS && Math.max((STRIP_PX * spanS) / (step.endS - step.startS), 2);
      top -= height;
      plot.fill(step, palette[verdict], { top, height });
    }
  }
  plot.pen.fillStyle = palette.muted;
  for (let left = 32; left < plot.width; left += 8) plot.pen.fillRect(left, y(limit), 4, 1);
  plot.text(`${limit}`, 4, y(limit));
  return trusted.length > 0 ? ` · lowest trusted ${measure(lowest)}` : "";
}

/**
 * The lane for a span with too many readings to fetch. There is none without readings.
 * @param {Item[]} steps
 * @param {number} limit
 * @returns {Lane[]}
 */
export function spo2Lanes(steps, limit) {
  const totals = spo2Totals(steps);
  /** @param {Plot} plot */
  const draw = (plot) => totals + drawSteps(plot, steps, limit);
  const title = "Trusted SpO₂, with doubted (amber) and unchecked (grey) time beneath";
  return totals ? [{ title, size: "medium", draw }] : [];
}

/**
 * How far a dip can be trusted.
 * @param {Item} dip
 */
export function dipNote({ lowest, lowest_trusted }) {
  if (lowest_trusted === null) return "No waveform bears it out, but it may be real.";
  if (lowest_trusted === lowest) return "The waveform bears it out.";
  return `The waveform bears out ${measure(lowest_trusted)}. The lower readings may be real too.`;
}
