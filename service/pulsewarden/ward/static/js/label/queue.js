// The queue of windows that are most worth labelling.

import { bedAddress } from "../address.js";
import { UNHURRIED, read, request, withSeconds } from "../api.js";
import { FailureNotice } from "../bed/failures.js";
import { clone, setText } from "../dom.js";
import { percent } from "../format.js";
import { palette } from "../palette.js";
import { Plot } from "../plot.js";
import { dateTime } from "../times.js";
import { author } from "./author.js";
import { bindBlind, isBlind } from "./blind.js";
import { listPlaces } from "./lists.js";

const PAGE = 12;
const LONGEST_QUEUE = 100;
// Time on either side of a window, so that its first and last pulses are whole.
const MARGIN_S = 1;

let offered = [];
// A window that was passed over is not offered again until the page is reloaded.
const visited = new Set();

const addressOf = ({ bed, stay, startS, endS }) =>
  bedAddress({
    bed,
    stay,
    atS: (startS + endS) / 2,
    spanS: endS - startS + 2 * MARGIN_S,
    labelling: true,
  });

async function fetchQueue(access) {
  const query = { author: author(access), limit: Math.min(PAGE + visited.size, LONGEST_QUEUE) };
  offered = (await request("v1/labels/queue", { query, ...UNHURRIED })).items.map(withSeconds);
}

/** The address of the next window to label after the one in `view`, if there is one. */
export async function nextWindow(access, bed, view) {
  const find = () => {
    for (const window of offered) {
      if (window.bed === bed && window.startS < view.middleS && view.middleS < window.endS)
        visited.add(addressOf(window));
    }
    return offered.map(addressOf).find((address) => !visited.has(address));
  };
  if (!find()) await fetchQueue(access);
  const address = find();
  if (address) visited.add(address);
  return address;
}

export class QueuePage {
  title = "Label queue";
  error = null;
  #cards = [];
  #failure = new FailureNotice("The queue could not be loaded.");

  constructor(roster) {
    this.parts = clone("queue");
    this.root = this.parts.root;
    bindBlind(this.parts.blind, () => this.update());
    this.parts.failure.replaceWith(this.#failure.root);
    this.access = roster.access;
    this.retry();
  }

  async retry() {
    this.error = null;
    setText(this.parts.note, "Looking for windows…");
    const loads = [this.#load(this.access), listPlaces(this.parts, author(this.access))];
    this.error = (await Promise.allSettled(loads)).find(({ reason }) => reason)?.reason;
    if (this.error) setText(this.parts.note, "");
    this.update();
  }

  update() {
    this.#failure.draw([this]);
    this.parts.blind.checked = isBlind();
    for (const card of this.#cards) {
      const { canvas, window, blocks, pulses } = card;
      const picture = [palette.theme, canvas.clientWidth, isBlind()].join();
      card.doubt.hidden = isBlind();
      if (picture !== card.drawn)
        new Plot(canvas, window.startS, window.endS).judged(blocks, isBlind() ? [] : pulses);
      card.drawn = picture;
    }
  }

  async #load(access) {
    await fetchQueue(access);
    this.#cards = await Promise.all(offered.slice(0, PAGE).map(makeCard));
    this.parts.grid.replaceChildren(...this.#cards.map((card) => card.root));
    setText(this.parts.note, offered.length > 0 ? "" : "No stored window is left to label.");
    this.update();
  }
}

async function makeCard(window) {
  const { bed, stay, startS, endS, uncertainty } = window;
  const card = clone("offer");
  card.root.href = addressOf(window);
  card.name.textContent = bed;
  card.doubt.textContent = `Uncertainty ${percent(uncertainty)} %`;
  card.time.textContent = dateTime(startS);
  const [blocks, pulses] = await Promise.all(
    ["waveform", "pulses"].map((part) => read(bed, part, startS, endS, { stay })),
  );
  return { ...card, window, blocks, pulses };
}
