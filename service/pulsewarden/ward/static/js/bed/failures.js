// Says why a part of a page could not be loaded, and offers to try again.

import { explain } from "../api.js";
import { classed, element, setText } from "../dom.js";

/** @typedef {{ error: unknown, retry: () => void }} Source `error` is null while all is well. */

export class FailureNotice {
  #words = element("span");
  #button = element("button", "Try again");
  /** @type {Source[]} */
  #failed = [];
  root = classed("warning mild failure", "p", this.#words, this.#button);

  /** @param {string} lead What failed, as a sentence. */
  constructor(lead) {
    this.lead = lead;
    this.root.hidden = true;
    this.#words.role = "status";
    this.#button.addEventListener("click", () => {
      for (const source of this.#failed) source.retry();
    });
  }

  /** @param {(Source | null)[]} sources */
  draw(sources) {
    this.#failed = sources.flatMap((source) => (source?.error ? [source] : []));
    this.root.hidden = this.#failed.length === 0;
    const [first] = this.#failed;
    setText(this.#words, first ? `${this.lead} ${explain(first.error)}` : "");
  }
}
