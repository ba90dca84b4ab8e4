// Where the labeller's labels are: in the stay on show, and in all beds.

/** @import { Item } from "../bed/types.js" */

import { bedAddress } from "../address.js";
import { request, UNHURRIED, withSeconds } from "../api.js";
import { classed, clone, element, link, setText, swatched } from "../dom.js";
import { count, dayTime, fixed, toSeconds } from "../format.js";
import { dateTime } from "../times.js";
import { BRUSHES, brushOf } from "./brushes.js";

const MOST_LISTED = 500;
const LEAST_SPAN_S = 12;

/**
 * Labels that touch and say the same, as one each.
 * @param {Item[]} labels
 */
function joined(labels) {
  /** @type {Item[]} */
  const runs = [];
  for (const label of labels.toSorted((a, b) => a.startS - b.startS)) {
    const last = runs.at(-1);
    if (last?.endS === label.startS && brushOf(last) === brushOf(label)) last.endS = label.endS;
    else runs.push({ ...label });
  }
  return runs;
}

/** @param {number} total */
const cutNote = (total) => (total > MOST_LISTED ? ` The last ${MOST_LISTED} are listed.` : "");

/** The labels of the stay on show. */
export class StayLabels {
  #parts = clone("stay-labels");
  #listed = "";
  root = this.#parts.root;

  /** @param {(atS: number) => void} goTo */
  constructor(goTo) {
    this.goTo = goTo;
  }

  /** @param {Item[]} labels */
  draw(labels) {
    const listed = labels.map((label) => label.id).join();
    this.root.hidden = labels.length === 0;
    if (listed === this.#listed) return;
    this.#listed = listed;
    const runs = joined(labels);
    this.#parts.list.replaceChildren(...runs.slice(-MOST_LISTED).map((run) => this.#row(run)));
    setText(this.#parts.note, `${count(runs.length, "label")}.${cutNote(runs.length)}`);
  }

  /** @param {Item} label */
  #row(label) {
    const { startS, endS } = label;
    const words = `${BRUSHES[brushOf(label)].name}, ${fixed(endS - startS, 1)} s`;
    const name = element("strong", swatched(label.label, words));
    const button = element("button", name, element("span", dateTime(startS)));
    button.addEventListener("click", () => this.goTo((startS + endS) / 2));
    return element("li", button);
  }
}

/** @param {Item} stretch */
function stretchRow({ bed, stay, startS, endS, labels, created }) {
  const place = [element("bdi", bed), `, ${dateTime(startS)}`];
  const spanS = Math.max(endS - startS + 2, LEAST_SPAN_S);
  const address = bedAddress({ bed, stay, atS: (startS + endS) / 2, spanS, labelling: true });
  const facts = ` ${count(labels, "label")}, made on ${dayTime(toSeconds(created))}.`;
  const gone = stay ? "" : " The stay is gone, but these labels can still be exported.";
  const where = stay ? [link(address, ...place)] : place;
  return element("li", ...where, classed("muted", "span", facts + gone));
}

/**
 * Fills a list with the places that an author has labelled, the most recent first.
 * @param {Record<"labelled" | "places" | "placesNote", HTMLElement>} parts
 * @param {string} author
 */
export async function listPlaces({ labelled, places, placesNote }, author) {
  const { items } = await request("ward/labels", { query: { author }, ...UNHURRIED });
  labelled.hidden = items.length === 0;
  places.replaceChildren(...items.slice(0, MOST_LISTED).map(withSeconds).map(stretchRow));
  setText(placesNote, `${count(items.length, "place")}, by ${author}.${cutNote(items.length)}`);
}
