// The values of one past moment, beside its traces.

/** @import { History, Item } from "./types.js" */

import { classed, element, setText } from "../dom.js";
import { fixed } from "../format.js";
import { dateTime } from "../times.js";
import { numbers } from "../trust.js";

// As long as a reading is shown on a tile.
const LOOK_BACK_S = 90;
// A window ends every 5 s.
const WINDOW_STEP_S = 5;

/** @typedef {{ name: string, value: string, trust: string, words: string, old?: boolean }} Value */

/**
 * The items of a kind that reach into the `beforeS` up to a moment.
 * @param {History} history
 * @param {string} kind
 * @param {number} atS
 * @returns {Item[] & { complete?: boolean }}
 */
const upTo = (history, kind, atS, beforeS = 0) =>
  history.kinds.includes(kind) ? history.verdicts(kind, atS - beforeS, atS + 0.0005) : [];

/**
 * The SpO2 and the rate, by the rules of a tile.
 * @param {History} history
 * @param {number} atS
 * @returns {Value[]}
 */
function readingsAt(history, atS) {
  const readings = upTo(history, "trends", atS, LOOK_BACK_S);
  const verdict = upTo(history, "pulses", atS).at(-1)?.verdict;
  const window = upTo(history, "windows", atS).find(({ endS }) => endS - atS <= WINDOW_STEP_S);
  const then = {
    endS: atS,
    behindS: 0,
    heart_rate: (verdict === "clean" && window?.heart_rate) || null,
  };
  // A past reading's own verdict is final, but a number must not look sound beside a lost pulse.
  const state = verdict === "no_pulse" ? verdict : "clean";
  const { spo2, rate } = numbers(then, { strip: { readings }, state, dated: false });
  const lack = readings.complete === false ? "Not loaded" : "No reading";
  /** @type {(name: string, number: any) => Value} */
  const shown = (name, number) => ({
    trust: "none",
    words: lack,
    ...number,
    name: number?.name ?? name,
    value: fixed(number?.value),
  });
  return [shown("SpO₂", spo2), shown("HR", rate)];
}

/**
 * The pressures of the arterial beat, if the stay has a line at that moment.
 * @param {History} history
 * @param {number} atS
 * @returns {Value[]}
 */
function pressureAt(history, atS) {
  const beat = upTo(history, "arterial", atS).at(-1);
  if (!beat?.channel) return [];
  const name = beat.channel.toUpperCase();
  if (beat.systolic === null) {
    const isFlat = beat.verdict === "no_pulse";
    const words = isFlat ? "No pulse" : "Not measured";
    return [{ name, value: fixed(null), trust: isFlat ? "no_pulse" : "none", words }];
  }
  const value = `${fixed(beat.systolic)}/${fixed(beat.diastolic)}`;
  return [{ name, value, trust: "good", words: `Mean ${fixed(beat.mean)} mmHg` }];
}

/** @param {Value} value */
function box({ name, value, trust, words, old }) {
  const figure = classed("value", "dd", element("b", value));
  const root = classed("number", "div", element("dt", name), figure, classed("trust", "dd", words));
  Object.assign(root.dataset, { trust, old: Boolean(old) });
  return root;
}

export class MomentPanel {
  #title = element("h2");
  #values = classed("vitals", "dl");
  #shown = "";
  root = classed("moment", "section", this.#title, this.#values);

  constructor() {
    this.root.ariaLabel = "Values at the marked moment";
  }

  /**
   * @param {History} history
   * @param {number | null} atS Null hides the panel.
   * @param {boolean} isEarlier On a phone, the page's own warning of this is out of view.
   */
  draw(history, atS, isEarlier) {
    this.root.hidden = atS === null;
    if (atS === null) return;
    setText(this.#title, `${isEarlier ? "Earlier stay, at" : "At"} ${dateTime(atS)}`);
    const values = [...readingsAt(history, atS), ...pressureAt(history, atS)];
    const shown = JSON.stringify(values);
    if (shown !== this.#shown) this.#values.replaceChildren(...values.map(box));
    this.#shown = shown;
  }
}
