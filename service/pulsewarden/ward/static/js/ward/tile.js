// One bed of the grid.

import { bedAddress } from "../address.js";
import { assess, hasSignal, troubles } from "../condition.js";
import { clone, setText } from "../dom.js";
import { Status } from "../status.js";
import { StripWatch } from "../strips.js";
import { Trace } from "./trace.js";

// Worst first. A bed that nothing is heard from may be in any state.
const RANKS = ["no_pulse", "feed", "artifact"];
// For this long after its trouble, a tile stays ahead of those that have had none.
const HOLD_MS = 30_000;
// More characters than stand beside a badge on a small tile.
const LONG_NAME = 12;

export class Tile {
  /** Null until the browser has said. */
  onScreen = null;
  #troubledMs = new Map();

  constructor(name, onLoad) {
    this.parts = clone("tile");
    this.root = this.parts.root;
    this.root.href = bedAddress({ bed: name });
    this.parts.name.textContent = name;
    this.parts.name.classList.toggle("long", name.length > LONG_NAME);
    this.status = new Status(this.parts);
    this.trace = new Trace(this.parts.canvas);
    this.watch = new StripWatch(onLoad);
  }

  /** Its place when beds are sorted by trouble. */
  get rank() {
    const isHeld = (name) => performance.now() - this.#troubledMs.get(name) < HOLD_MS;
    const place = (index) => (index < 0 ? RANKS.length : index);
    const now = place(RANKS.findIndex((name) => this.troubles.has(name)));
    const held = place(RANKS.findIndex(isHeld));
    // Any trouble now comes before the worst trouble that has passed.
    return now * (RANKS.length + 1) + held + (this.condition.state === "ended") / 2;
  }

  /** Also off screen, since the header counts every bed. */
  follow(bed, roster) {
    if (this.onScreen !== null && hasSignal(bed, roster)) this.watch.refresh(bed, this.onScreen);
    this.bed = bed;
    this.condition = assess(bed, roster, this.watch);
    this.troubles = troubles(this.condition);
    for (const name of this.troubles) this.#troubledMs.set(name, performance.now());
  }

  draw(layout) {
    const { condition, parts } = this;
    this.status.show(this.bed, condition);
    setText(parts.cover, condition.why ?? "");
    // A loose probe and an arrest look alike.
    setText(parts.advice, condition.state === "no_pulse" ? "Check the patient" : "");
    setText(parts.dated, condition.warning ?? "");
    this.trace.show(condition, layout);
  }
}
