// Labels on their way to the service. One that fails stays here until it is saved or given up,
// through moves to other pages and through a reload.

import { explain } from "../api.js";
import { LabelBook } from "./book.js";
import { without } from "./brushes.js";

const STORED = "pulsewarden.unsaved";

/**
 * @typedef {object} Mark
 * @property {string} bed
 * @property {string} stay
 * @property {string} author
 * @property {number} startS
 * @property {number} endS
 * @property {string} brush
 * @property {string} [lead] The ECG lead that the labeller saw.
 * @property {string} [why] Why the last try failed.
 */

class Outbox extends EventTarget {
  /** @type {Mark[]} */
  #marks = JSON.parse(sessionStorage.getItem(STORED) ?? "[]");
  /** @type {Promise<unknown>} */
  #work = Promise.resolve();
  /** @type {LabelBook | null} The book of the page on show, which must see every edit. */
  book = null;

  constructor() {
    super();
    for (const mark of this.#marks) mark.why ??= "The page was left before the service answered.";
    addEventListener("beforeunload", (event) => this.#marks.length > 0 && event.preventDefault());
  }

  get failed() {
    return this.#marks.filter((mark) => mark.why);
  }

  /**
   * Edits build on one another, so each waits for the one before, however fast the keys come.
   * @template T
   * @param {() => Promise<T>} action
   */
  inTurn(action) {
    const done = this.#work.then(action);
    this.#work = done.catch(() => {});
    return done;
  }

  /**
   * @param {Mark} mark
   * @returns Whether it was saved.
   */
  send(mark) {
    this.#keep([...this.#marks, mark]);
    return this.inTurn(() => {
      // Saving an older mark later must not overwrite this one.
      const isOlder = (/** @type {Mark} */ old) =>
        old.why && old.bed === mark.bed && old.author === mark.author && overlap(old, mark);
      this.#keep(
        this.#marks.flatMap((old) =>
          isOlder(old) ? without(old, mark).map((rest) => ({ ...old, ...rest })) : [old],
        ),
      );
      return this.#save(mark);
    });
  }

  retry() {
    return this.inTurn(async () => {
      for (const mark of this.failed) await this.#save(mark);
    });
  }

  /** @param {Mark[]} marks */
  drop(marks) {
    this.#keep(this.#marks.filter((mark) => !marks.includes(mark)));
  }

  /** @param {Mark} mark */
  async #save(mark) {
    if (!this.#marks.includes(mark)) return false;
    const { book: open } = this;
    const isOpen = open?.bed === mark.bed && open.author === mark.author;
    const book = isOpen ? open : new LabelBook(mark.bed, mark.author);
    try {
      await book.mark(mark, mark.brush, mark.lead);
      this.drop([mark]);
      return true;
    } catch (error) {
      mark.why = explain(error);
      this.#keep(this.#marks);
      return false;
    }
  }

  /** @param {Mark[]} marks */
  #keep(marks) {
    this.#marks = marks;
    sessionStorage.setItem(STORED, JSON.stringify(marks));
    this.dispatchEvent(new Event("change"));
  }
}

/**
 * @param {Mark} a
 * @param {Mark} b
 */
const overlap = (a, b) => a.startS < b.endS && b.startS < a.endS;

export const outbox = new Outbox();
