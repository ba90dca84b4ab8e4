// The feeds page: each sender, its beds, and what became of its data.

import { bedAddress, feedsAddress, keepAddress } from "./address.js";
import { allPages, explain } from "./api.js";
import { STATES, assess, hasSignal, troubles } from "./condition.js";
import { classed, clone, element, link, setChildren, setText } from "./dom.js";
import { byName, count, dateTime, toSeconds } from "./format.js";
import { StripWatch } from "./strips.js";

const REFRESH_MS = 5000;
const MOST_SHOWN = 100;
// As many beds as the grid follows. The others are assessed by their feed alone.
const MOST_WATCHED = 200;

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
  other_authority: "Discharge or transfer from another assigning authority",
  unknown_code: "Skipped: unknown wave",
  unknown_unit: "Skipped: unknown unit",
  test_signal: "Skipped: test signal",
  withdrawn: "Skipped: withdrawn",
  unjudged: "Stored, but judged by nothing",
};
const WORDS = { ...FAULTS, ...ROUTINE };

const isFault = (outcome) => !(SOUND.includes(outcome) || outcome in ROUTINE);
// Skipping values is routine only beside others that are stored.
const isAllSkipped = (counts) =>
  ["unused_code", "invalid", "off_scale"].some((outcome) => counts[outcome]) &&
  !SOUND.some((outcome) => counts[outcome]);
const hasFault = ({ counts }) => Object.keys(counts).some(isFault) || isAllSkipped(counts);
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
  #watches = new Map();
  #conditions = new Map();

  constructor(roster, { find }) {
    this.roster = roster;
    this.parts = clone("feeds");
    this.root = this.parts.root;
    this.parts.search.value = find;
    this.parts.search.addEventListener("input", () => {
      keepAddress(feedsAddress({ find: this.parts.search.value }));
      this.update();
    });
  }

  update() {
    const { parts } = this;
    if (!this.roster.beds) return;
    if (performance.now() >= this.#nextMs && !document.hidden) this.#load();
    this.#assess();
    const warned = this.#showWarnings();
    const senders = this.#senders ?? [];
    this.#showUnstored(senders);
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
    const facts = [
      !this.roster.trouble && `${count(warned, "bed")} with a feed warning`,
      this.#senders && `${count(senders.length, "sender")}, ${faulty} with data that was not judged`,
      !this.#senders && !this.#failure && "Loading…",
    ];
    setText(parts.summary, facts.filter(Boolean).join(" · "));
    const more = found.length > shown.length ? "Find the other senders by name or by bed." : "";
    const loss = this.#senders ? "These counts are not current." : "The senders are not known.";
    setText(parts.note, this.#failure ? `${loss} ${this.#failure} Trying again…` : more);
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

  /** From each bed's newest signal, as the grid does, so that the two count the same beds. */
  #assess() {
    const beds = [...this.roster.beds.values()];
    const watched = beds
      .filter((bed) => hasSignal(bed, this.roster))
      .sort((a, b) => a.clean_share - b.clean_share)
      .slice(0, MOST_WATCHED);
    this.#watches = new Map(
      watched.map(({ bed }) => [bed, this.#watches.get(bed) ?? new StripWatch(() => {})]),
    );
    if (!document.hidden) for (const bed of watched) this.#watches.get(bed.bed).refresh(bed, false);
    this.#conditions = new Map(
      beds.map((bed) => [bed.bed, assess(bed, this.roster, this.#watches.get(bed.bed))]),
    );
  }

  /** Returns how many beds have one. */
  #showWarnings() {
    const warned = [...this.roster.beds.values()].flatMap((bed) => {
      const condition = this.#conditions.get(bed.bed);
      if (!troubles(condition).has("feed")) return [];
      const { state, why, dated } = condition;
      // Seconds that count up would redraw the list under the reader's pointer.
      const causes = {
        stale: `No packet since ${dateTime(bed.arrivalS)}`,
        no_data: "Packets arrive, but the pleth's samples are missing",
      };
      const cause = causes[state] ?? why;
      const facts = [cause && `${cause}.`, dated && "Its signal is dated far from its arrival."];
      return [[bed.bed, [...facts, ...bed.warnings].filter(Boolean).join(" ")]];
    });
    this.parts.warned.hidden = warned.length === 0;
    this.#fill(this.parts.warnings, warned, ([bed, words]) =>
      element("li", link(bedAddress({ bed }), element("bdi", bed)), element("span", words)),
    );
    return warned.length;
  }

  /** A bed whose data is all skipped or refused has no tile, so only this list can tell of it. */
  #showUnstored(senders) {
    const unstored = senders
      .filter(hasFault)
      .flatMap(({ sender, beds }) => beds.map((bed) => [bed, sender]))
      .filter(([bed]) => !this.roster.beds.has(bed))
      .sort(([a], [b]) => byName(a, b));
    this.parts.unstored.hidden = unstored.length === 0;
    this.#fill(this.parts.unstoredBeds, unstored, ([bed, sender]) => {
      const words = "Nothing of it is stored. See what became of the data of ";
      const see = link(feedsAddress({ find: sender }), element("bdi", sender));
      return element("li", element("bdi", bed), element("span", words, see, "."));
    });
  }

  #card(sender) {
    const card = this.#cards.get(sender.sender) ?? clone("sender");
    const { counts, last_heard, beds } = sender;
    setText(card.name, sender.sender);
    setText(card.heard, last_heard ? `Last heard ${dateTime(toSeconds(last_heard))}` : "");
    const sound = SOUND.filter((outcome) => counts[outcome]);
    setText(card.counts, sound.map((each) => `${figure(counts[each])} ${each}`).join(" · "));
    const states = [...beds].sort(byName).map((name) => {
      const condition = this.#conditions.get(name);
      if (!condition) return [name, "Not stored"];
      const { badge, trouble } = STATES[condition.state];
      if (condition.why || trouble === "feed") return [name, badge];
      return [name, troubles(condition).has("feed") ? "Feed warning" : null];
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
