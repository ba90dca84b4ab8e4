// One stay's history, fetched in chunks as the view comes to need them.

import { read, readSpan } from "../api.js";

const KINDS = ["pulses", "windows", "ecg", "arterial", "coherence", "trends", "alarms"];
const WAVEFORM_CHUNK_S = 30;
const VERDICT_CHUNK_S = 300;
const MOST_CHUNKS = 120;
// How long after its time an item can still be published. A trend's verdict waits for five more
// samples, which usually come a minute apart. Alarms go on when all signal has stopped.
const SETTLE_S = { trends: 900, alarms: Infinity, other: 60 };
// Chunks that end this near the newest verdict, or later, can grow with every packet.
const EDGE_S = 20;
// How soon a chunk is read again, by how likely it is to have changed. Backfill and late readings
// can change a settled one at any time. The timeline has many chunks, and can wait.
const REFRESH_MS = {
  chart: { edge: 1500, unsettled: 10_000, settled: 45_000 },
  timeline: { edge: 15_000, unsettled: 60_000, settled: 1_200_000 },
};
const RETRY_MS = 10_000;

/** Why a list from `History` may lack items, or null if it is whole. */
export const whyIncomplete = ({ complete, failed }) =>
  complete ? null : failed ? "Could not be loaded" : "Loading…";

class Series {
  #chunks = new Map();

  constructor(history, chunkS, settleS, fetch) {
    Object.assign(this, { history, chunkS, settleS, fetch });
  }

  /** The items known so far that overlap a span, and whether they are all. Asks for the rest. */
  between(fromS, toS, refreshMs = REFRESH_MS.chart) {
    const { history } = this;
    const found = new Map();
    let [complete, failed] = [true, false];
    const lastS = Math.min(toS, history.endS + this.settleS);
    // The service knows no time before 1970.
    const first = Math.max(Math.floor(fromS / this.chunkS), 0);
    for (let index = first; index * this.chunkS < lastS; index++) {
      const { items, error } = this.#chunk(index, refreshMs);
      complete &&= items !== null;
      failed ||= Boolean(error);
      history.error ??= error;
      for (const item of items ?? []) {
        // An item on the border is in both chunks.
        if (item.endS > fromS && item.startS < toS)
          found.set([item.start, item.channel, item.type, item.id].join(), item);
      }
    }
    return Object.assign([...found.values()], { complete, failed });
  }

  /** Has the chunks that `test(chunk, startS, endS)` picks read again when they are next needed. */
  outdate(test) {
    for (const [index, chunk] of this.#chunks)
      if (test(chunk, index * this.chunkS, (index + 1) * this.chunkS)) chunk.askedMs = -Infinity;
  }

  #chunk(index, refreshMs) {
    const chunk = this.#chunks.get(index) ?? { items: null, error: null, askedMs: -Infinity };
    // A Map keeps its order, so the first key is the one that has been unused longest.
    this.#chunks.delete(index);
    this.#chunks.set(index, chunk);
    if (this.#chunks.size > MOST_CHUNKS) this.#chunks.delete(this.#chunks.keys().next().value);
    const stage = (chunk.version !== this.history.version && chunk.stage) || "settled";
    // Chunks that were read together are not all read again together.
    const spread = stage === "settled" ? 1 + (index % 16) / 16 : 1;
    const waitMs = chunk.error ? RETRY_MS : refreshMs[stage] * spread;
    if (!chunk.loading && performance.now() - chunk.askedMs > waitMs) this.#load(index, chunk);
    return chunk;
  }

  async #load(index, chunk) {
    const { endS, version, onLoad } = this.history;
    const toS = (index + 1) * this.chunkS;
    const stage = endS < toS + EDGE_S ? "edge" : endS < toS + this.settleS ? "unsettled" : "settled";
    chunk.loading = true;
    try {
      chunk.items = await this.fetch(toS - this.chunkS, toS);
      Object.assign(chunk, { version, stage, error: null });
    } catch (error) {
      chunk.error = error;
    }
    Object.assign(chunk, { loading: false, askedMs: performance.now() });
    onLoad();
  }
}

export class History {
  /** The bed as the roster last gave it. */
  bed = null;
  /** The stay on show. Nothing of another is given out. */
  stay = null;
  /** The end of that stay's newest verdict. */
  endS = 0;
  /** Changes whenever the newest chunks may have. */
  version = "";
  /** Why a chunk that was needed since `show` could not be read, or null. */
  error = null;
  #series = new Map();

  constructor(onLoad) {
    this.onLoad = onLoad;
  }

  /** If a bed of this name comes back, it has another history. */
  forget() {
    this.#series.clear();
    this.error = null;
  }

  /** Begins a drawing of a stay, whose signal ends at `endS`. */
  show(bed, stay, endS) {
    if (stay !== this.stay) this.forget();
    const version = stay === bed.stay ? [endS, bed.signal_end, bed.last_packet].join() : `${endS}`;
    Object.assign(this, { bed, stay, endS, version, error: null });
  }

  retry() {
    for (const series of this.#series.values()) series.outdate((chunk) => chunk.error);
    this.onLoad();
  }

  /** Backfill has changed this span. */
  outdate({ startS, endS }) {
    for (const series of this.#series.values())
      series.outdate((_, fromS, toS) => fromS < endS && toS > startS);
  }

  verdicts(kind, fromS, toS) {
    return this.#verdicts(kind).between(fromS, toS);
  }

  /** As `verdicts`, for the timeline. */
  overview(kind, fromS, toS) {
    return this.#verdicts(kind).between(fromS, toS, REFRESH_MS.timeline);
  }

  waveform(channel, fromS, toS) {
    const { bed, stay } = this;
    const fetch = (...span) => read(bed.bed, "waveform", ...span, { stay, channel });
    return this.#open(`waveform ${channel}`, WAVEFORM_CHUNK_S, fetch).between(fromS, toS);
  }

  /** The spans in which each waveform other than the pleth has samples. */
  waves(fromS, toS) {
    const { bed, stay } = this;
    const path = `ward/beds/${encodeURIComponent(bed.bed)}/waves`;
    const fetch = (...span) => readSpan(path, ...span, { stay });
    return this.#open("waves", WAVEFORM_CHUNK_S, fetch).between(fromS, toS);
  }

  /** The kinds of verdict that the bed has, in the order in which they are shown. */
  get kinds() {
    return KINDS.filter((kind) => this.bed.kinds.includes(kind));
  }

  #verdicts(kind) {
    const { bed, stay } = this;
    return this.#open(kind, VERDICT_CHUNK_S, (...span) => read(bed.bed, kind, ...span, { stay }));
  }

  #open(name, chunkS, fetch) {
    if (!this.#series.has(name))
      this.#series.set(name, new Series(this, chunkS, SETTLE_S[name] ?? SETTLE_S.other, fetch));
    return this.#series.get(name);
  }
}
