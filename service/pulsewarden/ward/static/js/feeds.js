// The feeds page: each sender, its beds, and what became of its data.

import { bedAddress } from "./address.js";
import { allPages, explain } from "./api.js";
import { STATES, assess, notLive, troubles } from "./condition.js";
import { classed, clone, element, link, setChildren, setText } from "./dom.js";
import { byName, count, dateTime, toSeconds } from "./format.js";

const REFRESH_MS = 5000;
const MOST_SHOWN = 100;

// Outcomes that lose nothing.
const SOUND = ["stored", "scored", "backfilled", "resent", "duplicate", "stay_ended"];
// Every monitor sends these all day.
const ROUTINE = {
  unused_code: "Skipped: no use for this code",
  unused_message: "Skipped: no use for this message",
  invalid: "Flagged invalid by the sender",
  alarm_update: "Further message about an alarm",
  no_open_stay: "Discharge or transfer that ended no stay",
  off_scale: "Skipped: beyond the device's scale",
  setting: "Skipped: a setting",
};
// Worst first. An outcome that is not known here counts as one of these, under its own name.
const FAULTS = {
  conflict: "In conflict with another source",
  dead_letter: "Set aside as unusable",
  refused: "Refused",
  deferred: "Put off, to be sent again",
  late: "Too late to be judged",
  unknown_code: "Skipped: unknown wave",
  unknown_unit: "Skipped: unknown unit",
  test_signal: "Skipped: test signal",
  withdrawn: "Skipped: withdrawn",
  unjudged: "Stored, but judged by nothing",
};
const WORDS = { ...FAULTS, ...ROUTINE };

const isFault = (outcome) => !(SOUND.includes(outcome) || outcome in ROUTINE);
const hasFault = ({ counts }) => Object.keys(counts).some(isFault);
const figure = (n) => n.toLocaleString("en-GB");

/** What was not judged, by code as far as there is one. */
function losses({ counts, codes }) {
  const order = (outcome) => Object.keys(WORDS).indexOf(outcome);
  const outcomes = Object.keys(counts).filter((outcome) => !SOUND.includes(outcome));
  return outcomes
    .sort((a, b) => order(a) - order(b))
    .flatMap((outcome) => {
      const coded = codes.filter((each) => each.outcome === outcome);
      const rest = coded.reduce((left, each) => left - each.count, counts[outcome]);
      return rest > 0 ? [...coded, { outcome, code: "", count: rest }] : coded;
    });
}

function lossRow({ outcome, code, count, advice }) {
  return element(
    "tr",
    element("td", element(isFault(outcome) ? "strong" : "span", WORDS[outcome] ?? outcome)),
    classed("figure", "td", figure(count)),
    element("td", element("code", code), ...(advice ? [classed("muted", "div", advice)] : [])),
  );
}

export class FeedsPage {
  title = "Feeds";
  #senders = null;
  #failure = null;
  #nextMs = 0;
  #cards = new Map();
  #drawn = new WeakMap();

  constructor(roster) {
    this.roster = roster;
    this.parts = clone("feeds");
    this.root = this.parts.root;
    this.parts.search.addEventListener("input", () => this.update());
  }

  update() {
    const { parts } = this;
    if (!this.roster.beds) return;
    if (performance.now() >= this.#nextMs && !document.hidden) this.#load();
    this.#showWarnings();
    const senders = this.#senders ?? [];
    const wanted = parts.search.value.trim().toLowerCase();
    const found = senders.filter(({ sender, beds }) =>
      [sender, ...beds].some((name) => name.toLowerCase().includes(wanted)),
    );
    const shown = found.slice(0, MOST_SHOWN);
    this.#cards = new Map(shown.map((each) => [each.sender, this.#card(each)]));
    setChildren(
      parts.senders,
      [...this.#cards.values()].map((card) => card.root),
    );
    const faulty = senders.filter(hasFault).length;
    const summary = `${count(senders.length, "sender")} · ${faulty} with data that was not judged`;
    setText(parts.summary, this.#senders ? summary : "Loading…");
    const more = found.length > shown.length ? "Find the other senders by name or by bed." : "";
    setText(parts.note, this.#failure ? `These counts are not current. ${this.#failure}` : more);
  }

  async #load() {
    this.#nextMs = Infinity;
    try {
      const senders = await allPages("v1/senders", {});
      this.#senders = senders.sort(
        (a, b) => hasFault(b) - hasFault(a) || byName(a.sender, b.sender),
      );
      this.#failure = null;
    } catch (error) {
      this.#failure = explain(error);
    }
    this.#nextMs = performance.now() + REFRESH_MS;
    this.update();
  }

  /** Unchanged rows are left alone, so that their text can be selected and copied. */
  #fill(parent, values, make) {
    const drawn = JSON.stringify(values);
    if (this.#drawn.get(parent) !== drawn) parent.replaceChildren(...values.map(make));
    this.#drawn.set(parent, drawn);
  }

  #showWarnings() {
    const warned = [...this.roster.beds.values()].flatMap((bed) => {
      const condition = assess(bed, this.roster);
      if (!troubles(condition).has("feed")) return [];
      const { state, why, dated } = condition;
      // Seconds that count up would redraw the list under the reader's pointer.
      const cause = state === "stale" ? `No packet since ${dateTime(bed.arrivalS)}` : why;
      const facts = [cause && `${cause}.`, dated && "Its signal is dated far from its arrival."];
      return [[bed.bed, [...facts, ...bed.warnings].filter(Boolean).join(" ")]];
    });
    this.parts.warned.hidden = warned.length === 0;
    this.#fill(this.parts.warnings, warned, ([bed, words]) =>
      element("li", link(bedAddress({ bed }), element("bdi", bed)), element("span", words)),
    );
  }

  #card(sender) {
    const card = this.#cards.get(sender.sender) ?? clone("sender");
    const { counts, last_heard, beds } = sender;
    setText(card.name, sender.sender);
    setText(card.heard, last_heard ? `Last heard ${dateTime(toSeconds(last_heard))}` : "");
    const sound = SOUND.filter((outcome) => counts[outcome]);
    setText(card.counts, sound.map((each) => `${figure(counts[each])} ${each}`).join(" · "));
    const states = [...beds].sort(byName).map((name) => {
      const bed = this.roster.beds.get(name);
      return [name, bed ? STATES[notLive(bed, this.roster)?.state]?.badge : "Not stored"];
    });
    this.#fill(card.beds, states, ([bed, badge]) => {
      const name = link(bedAddress({ bed }), element("bdi", bed));
      return element("li", name, ...(badge ? [" ", element("strong", badge)] : []));
    });
    const lost = losses(sender);
    card.losses.hidden = lost.length === 0;
    this.#fill(card.body, lost, lossRow);
    return card;
  }
}
