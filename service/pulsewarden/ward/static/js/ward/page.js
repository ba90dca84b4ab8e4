// The ward: a grid of beds under a count of those in trouble.

import { keepAddress, wardAddress } from "../address.js";
import { classed, clone, setChildren, setText } from "../dom.js";
import { NONE, count } from "../format.js";
import { byUnit, offerUnits } from "../units.js";
import { writeExamples } from "./first-packet.js";
import { fit } from "./fit.js";
import { Tile } from "./tile.js";

// Each costs the service a read every few seconds. More are found by unit or by name.
const MOST_TILES = 200;
const TROUBLES = ["no_pulse", "artifact", "feed"];
// Tiles of this many ems have room for the clean share and the last packet.
const WIDE_EM = 21;

export class WardPage {
  #tiles = new Map();
  #headings = new Map();
  #inUnit = new Set();
  #queued = false;
  #closed = false;

  constructor(roster, { unit, byTrouble, find }) {
    const parts = clone("ward");
    Object.assign(this, { roster, parts, root: parts.root, unit, byTrouble, find });
    parts.order.value = byTrouble ? "trouble" : "name";
    parts.search.value = find;
    parts.search.addEventListener("input", () => this.#choose());
    for (const select of [parts.unit, parts.order])
      select.addEventListener("change", () => this.#choose());
    // Only the tiles on screen fetch their trace.
    this.watcher = new IntersectionObserver(
      (entries) => {
        for (const { target, isIntersecting } of entries) target.tile.onScreen = isIntersecting;
        this.update();
      },
      { rootMargin: "200px" },
    );
    writeExamples(parts, roster.access);
  }

  get title() {
    return this.unit || "Ward";
  }

  close() {
    this.#closed = true;
    this.watcher.disconnect();
  }

  update() {
    const { parts, roster } = this;
    if (!roster.beds) return;
    const units = byUnit(roster.beds.values(), this.unit, this.#inUnit);
    this.#inUnit = new Set(units.get(this.unit)?.map(({ bed }) => bed));
    offerUnits(parts.unit, units, this.unit);
    parts.unit.hidden = units.size < 2 && !this.unit;
    parts.heading.hidden = roster.beds.size === 0;
    parts.empty.hidden = roster.beds.size > 0;
    setText(parts.title, this.title);

    const chosen = [...units].filter(([unit]) => [unit, ""].includes(this.unit));
    const beds = chosen.flatMap(([, own]) => own);
    const wanted = this.find.trim().toLowerCase();
    const found = beds.filter(({ bed }) => bed.toLowerCase().includes(wanted));
    // A search hides tiles, but takes no bed out of the counts.
    this.#follow([...new Set([...found, ...beds])].slice(0, MOST_TILES));
    this.#count(beds.length, beds.length - found.length);

    const shown = new Set(found.slice(0, MOST_TILES));
    const tilesOf = (own) =>
      own.filter((bed) => shown.has(bed)).map(({ bed }) => this.#tiles.get(bed));
    const groups = this.byTrouble
      ? [["", tilesOf(beds).sort((a, b) => a.rank - b.rank)]]
      : chosen.map(([unit, own]) => [unit, tilesOf(own)]);
    this.#lay(groups.filter(([, tiles]) => tiles.length > 0));
    if (found.length > shown.size) {
      const hint = "Choose a unit, or find the others by name.";
      setText(parts.more, `${shown.size} of ${found.length} beds are shown. ${hint}`);
    } else {
      setText(parts.more, roster.beds.size > 0 && found.length === 0 ? "No bed matches." : "");
    }
  }

  #choose() {
    if (this.unit !== this.parts.unit.value) this.#inUnit.clear();
    this.unit = this.parts.unit.value;
    this.find = this.parts.search.value;
    this.byTrouble = this.parts.order.value === "trouble";
    keepAddress(wardAddress(this));
    this.update();
  }

  /** Once for all the tiles that one answer serves. */
  #updateSoon() {
    if (this.#queued) return;
    this.#queued = true;
    setTimeout(() => {
      this.#queued = false;
      if (!this.#closed) this.update();
    });
  }

  #follow(beds) {
    const tiles = new Map(beds.map(({ bed }) => [bed, this.#tiles.get(bed) ?? this.#addTile(bed)]));
    for (const [bed, tile] of this.#tiles) if (!tiles.has(bed)) this.watcher.unobserve(tile.root);
    this.#tiles = tiles;
    for (const bed of beds) tiles.get(bed.bed).follow(bed, this.roster);
  }

  #addTile(name) {
    const tile = new Tile(name, () => this.#updateSoon());
    tile.root.tile = tile;
    this.watcher.observe(tile.root);
    return tile;
  }

  #count(beds, hidden) {
    const tiles = [...this.#tiles.values()];
    const offline = Boolean(this.roster.trouble);
    for (const name of TROUBLES) {
      const troubled = tiles.filter((tile) => tile.troubles.has(name)).length;
      // A zero would say that all is well.
      setText(this.parts[name].firstElementChild, offline ? NONE : String(troubled));
      this.parts[name].dataset.some = troubled > 0;
    }
    const clean = tiles.filter((tile) => tile.condition.state === "clean" && !tile.troubles.size);
    const facts = [
      count(beds, "bed"),
      !offline && `${clean.length} with good signal`,
      beds > tiles.length && `${beds - tiles.length} not counted`,
      hidden > 0 && `${hidden} hidden by the search`,
    ];
    setText(this.parts.summary, facts.filter(Boolean).join(" · "));
  }

  #lay(groups) {
    const { grid } = this.parts;
    const top = grid.getBoundingClientRect().top + scrollY;
    const below = document.querySelector("footer").offsetHeight;
    const room = { width: grid.clientWidth, height: innerHeight - top - below };
    const { columns, width, height, font, grouped } = fit(
      groups.map(([, tiles]) => tiles.length),
      room,
    );
    grid.style.setProperty("--columns", columns);
    grid.style.setProperty("--tile-height", `${height}px`);
    grid.style.setProperty("--tile-font", `${font}px`);
    grid.classList.toggle("wide", width >= WIDE_EM * font);
    const headed = grouped && groups.length > 1;
    setChildren(
      grid,
      groups.flatMap(([unit, tiles]) => [
        ...(headed ? [this.#heading(unit)] : []),
        ...tiles.map((tile) => tile.root),
      ]),
    );
    const layout = [width, height, devicePixelRatio].join();
    for (const [, tiles] of groups) for (const tile of tiles) tile.draw(layout);
  }

  #heading(unit) {
    if (!this.#headings.has(unit)) this.#headings.set(unit, classed("unit", "h2", unit));
    return this.#headings.get(unit);
  }
}
