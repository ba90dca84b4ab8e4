// What is known of single pulses: which are not typical, and one pulse's landmarks and measurements.

/** @import { Item, Plot } from "./types.js" */

import { element } from "../dom.js";
import { fixed, measure, NONE, toSeconds } from "../format.js";
import { palette } from "../palette.js";
import { preciseTime } from "../times.js";

// Each landmark's field, its name, and where its initial stands from it, in pixels.
const LANDMARKS = /** @type {const} */ ([
  ["foot", "Foot", -10, 4],
  ["upstroke", "Upstroke", -11, 0],
  ["peak", "Peak", 0, -11],
  ["notch", "Notch", 10, -7],
]);

/** @param {Item} item */
export const isAtypical = (item) => item.verdict === "clean" && item.typical === false;

/**
 * "Yes" or "No" for a clean item. An earlier release did not store the answer.
 * @param {Item} item
 */
export function typicalWord({ verdict, typical }) {
  if (verdict !== "clean" || typical === null) return NONE;
  return typical ? "Yes" : "No";
}

/**
 * A diamond under each clean item that is not typical.
 * @param {Plot} plot
 * @param {Item[]} items
 * @returns A key to the diamonds, if there are any.
 */
export function markAtypical(plot, items) {
  const { pen } = plot;
  const atypical = items.filter(isAtypical);
  Object.assign(pen, { strokeStyle: palette.ink, fillStyle: palette.card, lineWidth: 1.4 });
  for (const { startS, endS } of atypical) {
    const diamond = new Path2D(
      `M${plot.x((startS + endS) / 2)} ${plot.height - 12}l5 5l-5 5l-5 -5z`,
    );
    pen.fill(diamond);
    pen.stroke(diamond);
  }
  return atypical.length > 0 ? "◇ clean, but not typical" : "";
}

/**
 * @param {Item[]} blocks
 * @param {number} timeS
 * @returns {number | null} The sample that is nearest to a time.
 */
function sampleAt(blocks, timeS) {
  const block = blocks.find(({ startS, endS }) => startS <= timeS && timeS < endS);
  if (!block) return null;
  const { samples, startS, endS } = block;
  const index = Math.round(((timeS - startS) / (endS - startS)) * samples.length);
  return samples[Math.min(index, samples.length - 1)];
}

/**
 * A dot and an initial at each landmark of a pulse.
 * @param {Plot} plot
 * @param {Item} pulse
 * @param {Item[]} blocks The waveform, which was drawn with the scale `y`.
 * @param {(value: number) => number} y
 */
export function markLandmarks(plot, pulse, blocks, y) {
  const { pen } = plot;
  for (const [field, name, right, down] of LANDMARKS) {
    const timeS = toSeconds(pulse[field]);
    const value = sampleAt(blocks, timeS);
    if (value === null) continue;
    const [left, top] = [plot.x(timeS), y(value)];
    plot.text(name[0], left + right, top + down, { colour: palette.ink, align: "center" });
    pen.beginPath();
    pen.arc(left, top, 3.5, 0, 2 * Math.PI);
    pen.fill();
  }
}

/**
 * The terms and values of a pulse's landmarks and measurements, for a description list.
 * @param {Item} pulse
 */
export function pulseFacts(pulse) {
  /** @param {number | null} spanS */
  const ms = (spanS) => (spanS === null ? NONE : `${fixed(1000 * spanS)} ms`);
  const facts = [
    ["Typical", typicalWord(pulse)],
    ...LANDMARKS.map(([field, name]) => [
      `${name} (${name[0]})`,
      pulse[field] ? preciseTime(toSeconds(pulse[field])) : NONE,
    ]),
    ["Height", measure(pulse.height)],
    ["Width", ms(pulse.width_s)],
    ["Interval", ms(pulse.interval_s)],
    ["Arrival", ms(pulse.arrival_s)],
    [
      "Follows an ECG beat",
      pulse.ecg_confirmed === null ? NONE : pulse.ecg_confirmed ? "Yes" : "No",
    ],
  ];
  return facts.map(([term, value]) => element("div", element("dt", term), element("dd", value)));
}
