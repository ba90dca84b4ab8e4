// A bed's page: one of its stays at a time, in the view, the timeline and the lists.

import { bedAddress, keepAddress } from "../address.js";
import { bedPath, request } from "../api.js";
import { assess, hasSignal, notLive } from "../condition.js";
import { clone, setOptions, setText } from "../dom.js";
import { VERDICT_NAMES, count, dateTime, fixed, preciseTime, reason, toSeconds } from "../format.js";
import { Labelling } from "../label/labelling.js";
import { Status } from "../status.js";
import { StripWatch } from "../strips.js";
import { chartLanes } from "./chart.js";
import { Controls } from "./controls.js";
import { EndStayDialog } from "./end-stay.js";
import { EventList } from "./event-list.js";
import { EventLog } from "./event-log.js";
import { ExportDialog } from "./export.js";
import { History } from "./history.js";
import { Lanes } from "./lanes.js";
import { Stays, describeStay, isRecording } from "./stays.js";
import { VerdictTable } from "./table.js";
import { Timeline } from "./timeline.js";
import { View } from "./view.js";

const HINT =
  "Select a pulse for its verdict, or step through them with ← and →. Drag to scroll; + and − zoom.";
const CHECK_MS = 30_000;
// Browsers limit how often a page may rewrite its address.
const ADDRESS_DELAY_MS = 200;

function plethEnd(bed, stay) {
  const endS = toSeconds(bed.pulses_end);
  return endS > stay?.startS ? ` It ends at ${dateTime(endS)}.` : "";
}

export class BedPage {
  /** The stay on show. */
  #stay = null;
  #events = null;
  #frame = null;
  #addressTimer = null;
  #nextCheckMs = 0;
  #closing = new AbortController();

  constructor(roster, address) {
    const parts = clone("bed");
    const update = () => this.update();
    Object.assign(this, { roster, parts, root: parts.root, title: address.bed, name: address.bed });
    parts.name.textContent = address.bed;
    this.status = new Status(parts);
    this.watch = new StripWatch(update);
    this.stays = new Stays(update);
    this.history = new History(update);
    this.view = new View(address, () => this.#viewChanged());
    this.lanes = new Lanes(parts.chart);
    this.timeline = new Timeline(parts, this.view, update);
    this.table = new VerdictTable(this.view);
    this.eventList = new EventList(this.view);
    this.labelling = new Labelling(address, roster.access, this.view, () => this.controls.step(1));
    this.controls = new Controls(this, this.#closing.signal);
    parts.table.replaceWith(this.table.root);
    parts.events.replaceWith(this.eventList.root);
    parts.tools.replaceWith(this.labelling.root);
    parts.label.hidden = !this.labelling.allowed;
    this.#watchStayControls();
  }

  close() {
    this.#closing.abort();
    clearTimeout(this.#addressTimer);
  }

  /** Draws at most once a frame, however many things have changed. */
  update() {
    this.#frame ??= requestAnimationFrame(() => {
      this.#frame = null;
      if (!this.#closing.signal.aborted) this.#draw();
    });
  }

  #viewChanged() {
    this.update();
    if (this.#closing.signal.aborted) return;
    const before = location.hash;
    clearTimeout(this.#addressTimer);
    this.#addressTimer = setTimeout(() => {
      const { atS, spanS } = this.view;
      const address = bedAddress({ bed: this.name, atS, spanS, labelling: this.labelling.active });
      if (location.hash === before) keepAddress(address);
    }, ADDRESS_DELAY_MS);
  }

  #watchStayControls() {
    const { parts, view, roster } = this;
    const exporting = new ExportDialog(roster.access);
    const ending = new EndStayDialog(() => roster.poll());
    this.root.append(exporting.root, ending.root);
    parts.export.addEventListener("click", () =>
      exporting.open(this.#stay, this.history.kinds, [
        { name: "The signal in view", startS: view.fromS, endS: view.toS },
        { name: "The timeline", ...this.timeline.span },
      ]),
    );
    parts.end.addEventListener("click", () => ending.open(this.#stay, this.history.bed));
    parts.stay.addEventListener("change", () => {
      const { startS, endS } = this.stays.all.find(({ stay }) => stay === parts.stay.value);
      if (endS === Infinity) view.follow();
      else view.moveTo(Math.max(endS - view.spanS / 2, (startS + endS) / 2));
    });
  }

  #draw() {
    const { parts, view } = this;
    const bed = this.roster.beds?.get(this.name);
    if (bed) this.stays.refresh(bed);
    const stay = bed?.endS == null ? undefined : this.stays.shown(bed, view);
    parts.columns.hidden = parts.stayBar.hidden = !stay;
    if (!bed) {
      parts.now.hidden = true;
      this.history.forget();
      return setText(parts.warning, "There is no bed of this name. It may have been discharged.");
    }
    this.#drawPresent(bed, stay);
    if (!stay) return;

    const isFirstSight = this.#stay === null;
    this.#show(stay);
    this.history.bed = bed;
    view.newestS = bed.endS;
    if (isFirstSight && isRecording(stay) && view.following) view.begin(stay.startS);
    this.#drawStay(bed, stay);
  }

  #show(stay) {
    if (stay.stay !== this.#stay?.stay) {
      this.#events = new EventLog(this.name, stay.stay, () => this.update());
      this.history.stay = stay.stay;
      this.view.deselect();
    }
    this.#stay = stay;
  }

  /** The badge, the numbers and the warnings. */
  #drawPresent(bed, stay) {
    const { parts, roster } = this;
    if (hasSignal(bed, roster)) this.watch.refresh(bed, false);
    const condition = assess(bed, roster, this.watch);
    this.status.show(bed, condition);
    this.#checkSetUp();
    const recorded = Boolean(stay && isRecording(stay));
    const newest = bed.stay ?? this.stays.all.at(-1)?.stay;
    const isEarlier = Boolean(stay) && stay.stay !== newest;
    const isAwaited = !stay && bed.endS !== null;
    // The present patient's numbers never stand above another's signal.
    parts.now.hidden = recorded || isEarlier || isAwaited || this.labelling.blind;
    parts.past.hidden = this.view.following && !recorded;
    setText(parts.past, recorded ? "Recording" : "History");
    this.root.dataset.recorded = recorded;

    const last = bed.endS === null ? "" : ` The signal ends at ${dateTime(bed.endS)}.`;
    let warning = condition.why ? `Not live. ${condition.why}.${last}` : "";
    // Other channels go on, so the bed's signal ends later than its pleth.
    if (condition.why && !notLive(bed, roster)) warning = `${condition.why}.${plethEnd(bed, stay)}`;
    if (condition.dated && !warning) warning = `Not current. ${condition.warning}.`;
    if (isEarlier) warning = "This signal is of an earlier stay, and may be another patient's.";
    setText(parts.warning, recorded && !isEarlier ? "" : warning);
  }

  #drawStay(bed, stay) {
    const { parts, view, labelling, history } = this;
    const offered = this.stays.all.map((each) => [each.stay, describeStay(each)]).reverse();
    setOptions(parts.stay, offered, stay.stay);
    parts.end.hidden = stay.stay !== bed.stay || !this.roster.access.roles.includes("admin");
    this.controls.draw();
    this.lanes.draw(view.fromS, view.toS, chartLanes(history, view, labelling), (plot) => {
      for (const edgeS of [stay.startS, stay.endS]) plot.divide(edgeS);
      if (view.selection) plot.frame(view.selection);
    });
    const extent = { startS: stay.startS, endS: Math.min(stay.endS, bed.endS) };
    const { startS, endS } = this.timeline.place(extent);
    const found = this.#events.between(startS, endS, extent);
    this.table.root.hidden = this.eventList.root.hidden = labelling.blind;
    this.timeline.draw({ history, stays: this.stays.all, stay, extent, found }, labelling.blind);
    this.eventList.draw(this.#events, found);
    this.table.draw(history);
    setText(parts.readout, this.#describeSelection());
  }

  /** Shows what the service finds wrong in the bed's set-up, such as an upside-down pleth. */
  async #checkSetUp() {
    if (performance.now() < this.#nextCheckMs) return;
    this.#nextCheckMs = performance.now() + CHECK_MS;
    const detail = await request(bedPath(this.name)).catch(() => null);
    if (detail) setText(this.parts.setUp, detail.warnings.join(" "));
  }

  #describeSelection() {
    const { selection, cursor } = this.view;
    if (!selection) return HINT;
    const span = `${preciseTime(selection.startS)} to ${preciseTime(selection.endS)}`;
    const pulses = this.history.verdicts("pulses", selection.startS, selection.endS);
    if (pulses.length > 1 || this.labelling.blind)
      return `${span} · ${count(pulses.length, "pulse")} selected`;
    const probability =
      cursor.p_artifact !== null && `probability of artifact ${fixed(cursor.p_artifact, 3)}`;
    const facts = [
      span,
      VERDICT_NAMES[cursor.verdict],
      reason(cursor),
      probability,
      `model ${cursor.model}`,
      cursor.backfilled && "backfilled",
    ];
    return facts.filter(Boolean).join(" · ");
  }
}
