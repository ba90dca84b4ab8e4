// What a labeller can say of pulses, and how each answer is stored and drawn.

/** @import { Item, Lane, Span } from "../bed/types.js" */

import { palette } from "../palette.js";

const LEAST_PX = 4;

/**
 * `fields` are those of a stored label. The brush "" erases.
 * @type {Record<string, { name: string, fields: { label: string, typical?: false } }>}
 */
export const BRUSHES = {
  clean: { name: "Clean", fields: { label: "clean" } },
  atypical: { name: "Not typical", fields: { label: "clean", typical: false } },
  artifact: { name: "Artifact", fields: { label: "artifact" } },
};

/**
 * @param {Item} label
 * @returns {string}
 */
export const brushOf = ({ label, typical }) => (typical === false ? "atypical" : label);

/**
 * What is left of `span` on either side of `cut`.
 * @param {Span} span
 * @param {Span} cut
 * @returns {Span[]}
 */
export const without = (span, cut) =>
  [
    { startS: span.startS, endS: Math.min(span.endS, cut.startS) },
    { startS: Math.max(span.startS, cut.endS), endS: span.endS },
  ].filter(({ startS, endS }) => endS > startS);

/**
 * Each label is wide enough to see, however long the span.
 * @param {string} title
 * @param {Item[]} labels
 * @param {Span[]} unsaved
 * @returns {Lane}
 */
export function labelLane(title, labels, unsaved) {
  /** @type {Lane["draw"]} */
  const draw = (plot) => {
    const leastS = (LEAST_PX * (plot.toS - plot.fromS)) / plot.width;
    /** @param {Span} span */
    const widened = ({ startS, endS }) => ({ startS, endS: Math.max(endS, startS + leastS) });
    for (const label of labels) {
      const brush = brushOf(label);
      const box = { gap: 1, alpha: 0.6, top: brush === "atypical" ? plot.height / 2 : 0 };
      plot.hatch(widened(label), label.label, box);
      plot.fill(widened(label), palette[label.label], { gap: 1, height: 3 });
      plot.caption(label, BRUSHES[brush].name, plot.height / 2, palette.ink);
    }
    for (const span of unsaved) {
      plot.fill(widened(span), palette.alarm, { gap: 1 });
      plot.caption(span, "Not saved", plot.height / 2, palette.ink);
    }
  };
  return { title, draw };
}
