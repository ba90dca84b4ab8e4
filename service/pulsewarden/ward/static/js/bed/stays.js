// A bed's stays, and which of them is on show.

import { readStays } from "../api.js";
import { RECORDING_START_S, dayTime } from "../times.js";

// Backfill can move a stay's start, and a stay can be erased.
const REFRESH_MS = 30_000;
const RETRY_MS = 1000;

export const isRecording = (stay) => stay.startS === RECORDING_START_S;

export const describeStay = (stay) => {
  if (isRecording(stay)) return "The recording";
  const { startS, endS } = stay;
  return endS === Infinity ? `Since ${dayTime(startS)}` : `${dayTime(startS)} to ${dayTime(endS)}`;
};

export class Stays {
  /** Oldest first. */
  all = [];
  /** Whether the list has been loaded, and why the last try failed, if it did. */
  known = false;
  error = null;
  #asked;
  #loading = false;
  #nextMs = 0;

  constructor(onLoad) {
    this.onLoad = onLoad;
  }

  async refresh({ bed, stay }) {
    if (this.#loading || (stay === this.#asked && performance.now() < this.#nextMs)) return;
    this.#loading = true;
    this.#asked = stay;
    try {
      this.all = await readStays(bed);
      this.#nextMs = performance.now() + REFRESH_MS;
      [this.known, this.error] = [true, null];
    } catch (error) {
      this.error = error;
      this.#nextMs = performance.now() + RETRY_MS;
    }
    this.#loading = false;
    this.onLoad();
  }

  retry() {
    this.#nextMs = 0;
    this.onLoad();
  }

  /** The one that the view names; or else the newest, or that of its time. Undefined if unknown. */
  shown(bed, view) {
    if (view.stay) return this.all.find(({ stay }) => stay === view.stay);
    if (view.following)
      return bed.stay ? this.all.find(({ stay }) => stay === bed.stay) : this.all.at(-1);
    const distanceS = ({ startS, endS }) => Math.max(startS - view.atS, view.atS - endS, 0);
    return this.all.reduce((a, b) => (distanceS(b) <= distanceS(a) ? b : a), this.all[0]);
  }
}
