// A stay's quality or readings in steps of whole minutes, for spans with too many items to fetch.

import { read } from "../api.js";

const MOST_STEPS = 200;
const STEPS_MIN = [1, 2, 5, 10, 15, 30, 60, 120, 240, 720, 1440];
const REFRESH_MS = 60_000;
const RETRY_MS = 3000;

export class Sums {
  error = null;
  #asked = null;
  #found = { stay: null, items: [] };
  #loading = false;
  #nextMs = 0;

  /** `part` and `query` name a bed's route that takes `step_s`. */
  constructor(bed, part, query, onLoad) {
    Object.assign(this, { bed, part, query, onLoad });
  }

  retry() {
    this.#nextMs = 0;
    this.onLoad();
  }

  /** The steps known so far. Asks for better ones if the span has moved. */
  between(fromS, toS, stay) {
    const stepS = 60 * (STEPS_MIN.find((min) => 60 * min * MOST_STEPS >= toS - fromS) ?? 7 * 1440);
    const span = [Math.max(Math.floor(fromS / stepS), 0), Math.ceil(toS / stepS)];
    const asked = [stay, stepS, span].join();
    if (!this.#loading && (asked !== this.#asked || performance.now() > this.#nextMs)) {
      this.#asked = asked;
      this.#load(stay, stepS, span[0] * stepS, toS);
    }
    return this.#found.stay === stay ? this.#found.items : [];
  }

  async #load(stay, stepS, fromS, toS) {
    this.#loading = true;
    try {
      const query = { ...this.query, stay, step_s: stepS };
      this.#found = { stay, items: await read(this.bed, this.part, fromS, toS, query) };
      this.error = null;
      this.#nextMs = performance.now() + REFRESH_MS;
    } catch (error) {
      this.error = error;
      this.#nextMs = performance.now() + RETRY_MS;
    }
    this.#loading = false;
    this.onLoad();
  }
}
