// The tools for labelling on a bed's page.

import { explain } from "../api.js";
import { clone, setText } from "../dom.js";
import { preciseTime } from "../times.js";
import { author, rename } from "./author.js";
import { bindBlind, isBlind } from "./blind.js";
import { LabelBook } from "./book.js";
import { without } from "./brushes.js";
import { outbox } from "./outbox.js";
import { nextWindow } from "./queue.js";

const HINT = matchMedia("(pointer: coarse)").matches
  ? "Tap or drag over pulses to mark them."
  : "Click or drag over pulses to mark them. By keyboard: ← and → select, Shift extends, C, T, A or X marks.";
const SAID = { "": "unlabelled", atypical: "clean, but not typical" };

// It lasts from one window of the queue to the next.
const choices = { brush: "artifact" };

export class Labelling {
  active = false;
  /** Why the labels could not be loaded, or null. */
  error = null;
  /** The ECG lead on show, which a new label keeps. */
  lead = undefined;
  #lastMarks = [];

  /** `advance()` selects the next pulse, and `focusChart()` gives the chart the keys again. */
  constructor({ bed, labelling }, access, { view, history, advance, focusChart }) {
    const parts = clone("label-tools");
    Object.assign(this, { bed, access, view, history, advance, parts, root: parts.root });
    this.allowed = access.roles.includes("label");
    this.#openBook();
    parts.author.value = this.book.author;
    parts.author.readOnly = access.name !== null;
    parts.author.addEventListener("change", () => {
      rename(parts.author.value);
      this.#openBook();
    });
    parts.author.addEventListener("keydown", (event) => event.key === "Enter" && focusChart());
    bindBlind(parts.blind, () => view.onChange());
    for (const button of parts.brushes.children)
      button.addEventListener("click", () => this.#choose(button.value));
    parts.undo.addEventListener("click", () => this.#undo());
    parts.next.addEventListener("click", () => this.#next());
    if (labelling && this.allowed) this.#setActive(true);
  }

  /** Whether the model's verdicts are hidden, so that they cannot sway the labeller. */
  get blind() {
    return this.active && isBlind();
  }

  get keys() {
    if (!this.active) return this.allowed ? { l: () => this.toggle() } : {};
    return {
      l: () => this.toggle(),
      c: () => this.#choose("clean"),
      t: () => this.#choose("atypical"),
      a: () => this.#choose("artifact"),
      x: () => this.#choose(""),
      z: () => this.#undo(),
      n: () => this.#next(),
    };
  }

  /** The author's labels in a stay, and the spans of those that could not be saved. */
  of({ stay, startS, endS }) {
    const isWithin = (label) => {
      const middleS = (label.startS + label.endS) / 2;
      return startS <= middleS && middleS < endS;
    };
    const unsaved = outbox.failed.filter((mark) => mark.stay === stay);
    return { labels: this.book.labels.filter(isWithin), unsaved };
  }

  draw() {
    // Another tab may have changed it.
    this.parts.blind.checked = isBlind();
    for (const button of this.parts.brushes.children)
      button.ariaPressed = button.value === choices.brush;
    this.parts.undo.disabled = !this.book.canUndo && this.#failedLast.length === 0;
  }

  /** Loads the labels. */
  async retry() {
    const { book } = this;
    this.error = await outbox.inTurn(() => book.load()).catch((error) => error);
    this.view.onChange();
  }

  toggle() {
    this.#setActive(!this.active);
    this.view.hold();
  }

  /** Marks what the pointer has selected, and lets go of it. */
  paint() {
    this.#mark();
    this.view.select(null);
  }

  get #failedLast() {
    return outbox.failed.filter((mark) => this.#lastMarks.includes(mark));
  }

  #openBook() {
    this.book = outbox.book = new LabelBook(this.bed, author(this.access));
    if (this.allowed) this.retry();
  }

  #setActive(active) {
    this.active = active;
    this.root.hidden = !active;
    this.#say(HINT, false);
  }

  #choose(brush) {
    choices.brush = brush;
    this.draw();
    if (!this.view.selection) return;
    this.#mark();
    this.advance();
  }

  async #mark() {
    const { bed, lead, history } = this;
    const { selection, stay } = this.view;
    const { brush } = choices;
    if (!selection) return;
    const pulses = history.verdicts("pulses", selection.startS, selection.endS);
    const isClean = brush === "clean" || brush === "atypical";
    const missing = pulses.filter(({ verdict }) => isClean && verdict === "no_data");
    const spans = missing.reduce((left, gap) => left.flatMap((s) => without(s, gap)), [selection]);
    if (spans.length === 0) return this.#say("Missing samples cannot be labelled clean.", true);

    const { author } = this.book;
    this.#lastMarks = spans.map((span) => ({ bed, stay, author, brush, lead, ...span }));
    const saved = await Promise.all(this.#lastMarks.map((mark) => outbox.send(mark)));
    const when = `${preciseTime(selection.startS)} to ${preciseTime(selection.endS)}`;
    const but = missing.length > 0 ? " Missing samples were left out." : "";
    // The outbox has its own warning, which lasts.
    const words = saved.every(Boolean) ? `Saved: ${when} is ${SAID[brush] ?? brush}.${but}` : HINT;
    this.#say(words, false);
    this.view.onChange();
  }

  #undo() {
    this.#inTurn("Not undone.", async () => {
      if (this.#failedLast.length > 0) outbox.drop(this.#failedLast);
      else if (this.book.canUndo) await this.book.undo();
      else return "There is nothing to undo on this page.";
      return "Undone.";
    });
  }

  #next() {
    this.#inTurn("The queue could not be loaded.", async () => {
      if (outbox.failed.length > 0) return "First save or give up the labels that are not saved.";
      const address = await nextWindow(this.access, this.bed, this.view);
      if (address) location.hash = address;
      return address ? HINT : "The queue has no other window.";
    });
  }

  async #inTurn(failure, action) {
    try {
      this.#say(await outbox.inTurn(action), false);
    } catch (error) {
      this.#say(`${failure} ${explain(error)}`, true);
    }
    this.view.onChange();
  }

  #say(words, problem) {
    setText(this.parts.note, words);
    this.parts.note.classList.toggle("problem", problem);
  }
}
