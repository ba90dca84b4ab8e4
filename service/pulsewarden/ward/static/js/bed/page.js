// A bed's page: one of its stays at a time, in the view, the timeline and the lists.
// The address names the stay and the moment, and all that is shown follows from those.

import { bedAddress, keepAddress } from "../address.js";
import { bedPath, request } from "../api.js";
import { assess, hasSignal, notLive } from "../condition.js";
import { clone, setOptions, setText } from "../dom.js";
import { VERDICT_NAMES, count, fixed, reason, toSeconds } from "../format.js";
import { Labelling } from "../label/labelling.js";
import { StayLabels } from "../label/lists.js";
import { outbox } from "../label/outbox.js";
import { Status } from "../status.js";
import { StripWatch } from "../strips.js";
import { dateTime, preciseTime } from "../times.js";
import { AlarmPanel, markAlarms } from "./alarms.js";
import { chartLanes } from "./chart.js";
import { Controls } from "./controls.js";
import { EndStayDialog } from "./end-stay.js";
import { EventList } from "./event-list.js";
import { EventLog } from "./event-log.js";
import { ExportDialog } from "./export.js";
import { FailureNotice } from "./failures.js";
import { History } from "./history.js";
import { Lanes } from "./lanes.js";
import { MomentPanel } from "./moment.js";
import { pulseFacts } from "./pulse-details.js";
import { bringIntoView } from "./scrolling.js";
import { Stays, describeStay, isRecording } from "./stays.js";
import { VerdictTable } from "./table.js";
import { Timeline } from "./timeline.js";
import { View } from "./view.js";
import { wavesIn } from "./waves.js";

const HINT =
  "Select a pulse for its verdict, or step through them with ← and →. Drag to scroll; + and − zoom.";
const LABEL_HINT = "A drag marks pulses. To scroll, use ‹ and ›, or the timeline.";
const CHECK_MS = 30_000;
const LEAST_EXTENT_S = 0.001;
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
  #waves = { channels: [], leads: [], lines: [] };
  #described = null;
  /** The bed's set-up warnings, and the stay that they are about. */
  #setUp = { stay: null, warnings: [] };
  /** A stay that began while the page followed the bed. */
  #admitted = null;
  /** Whether the next whole drawing brings the trace into view. */
  #mustReveal = false;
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
    this.timeline = new Timeline(parts, this.name, this.view, update);
    this.table = new VerdictTable(this.view);
    this.eventList = new EventList(this.view, () => this.#reveal());
    this.labelList = new StayLabels((atS) => {
      this.view.jumpTo(atS);
      this.#reveal();
    });
    this.alarm = new AlarmPanel();
    this.moment = new MomentPanel();
    this.failure = new FailureNotice("Some of this page could not be loaded.");
    this.labelling = new Labelling(address, roster.access, {
      view: this.view,
      history: this.history,
      advance: () => this.controls.step(1),
      focusChart: () => parts.chart.focus({ preventScroll: true }),
    });
    this.controls = new Controls(this, this.#closing.signal);
    for (const name of ["table", "eventList", "labelList", "labelling", "alarm", "moment", "failure"])
      parts[name].replaceWith(this[name].root);
    outbox.addEventListener("change", update, { signal: this.#closing.signal });
    this.#mustReveal = !this.view.following;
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
      const address = bedAddress({ ...this.view, bed: this.name, labelling: this.labelling.active });
      if (location.hash === before) keepAddress(address);
    }, ADDRESS_DELAY_MS);
  }

  #reveal() {
    this.#mustReveal = true;
    this.update();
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
      const { spanS, below } = view;
      const [stay, labelling] = [parts.stay.value, this.labelling.active];
      location.hash = bedAddress({ bed: this.name, stay, spanS, below, labelling });
    });
  }

  #draw() {
    const { parts, view, stays, history, roster } = this;
    const bed = roster.beds?.get(this.name);
    if (bed) stays.refresh(bed);
    const hasHistory = bed && (bed.endS !== null || bed.kinds.includes("alarms"));
    const stay = hasHistory ? stays.shown(bed, view) : undefined;
    parts.columns.hidden = parts.export.hidden = !stay;
    parts.stayBar.hidden = !bed || (!stay && !(view.stay && stays.all.length > 0));
    parts.end.hidden = !stay || stay.stay !== bed.stay || !roster.access.roles.includes("admin");
    const offered = stays.all.map((each) => [each.stay, describeStay(each)]).reverse();
    setOptions(parts.stay, offered, stay?.stay ?? "");
    if (!stay) history.forget();
    if (bed) this.#drawPresent(bed, stay);
    else {
      setText(parts.warning, "There is no bed of this name. It may have been discharged.");
      setText(parts.setUp, "");
    }
    if (stay) this.#drawStay(bed, stay);
    const ofStay = stay ? [history, this.#events, ...this.timeline.sources, this.labelling] : [];
    // A lost connection has its own banner.
    this.failure.draw(bed && !roster.trouble ? [stays, ...ofStay] : []);
  }

  /** Whether the bed has had another stay since this one. */
  #isEarlier(bed, stay) {
    return stay.stay !== (bed.stay ?? this.stays.all.at(-1).stay);
  }

  /** Gives the view and the history their stay, and returns its extent. */
  #show(bed, stay) {
    const { view, history } = this;
    const hasEnd = this.#isEarlier(bed, stay) && stay.endS < Infinity;
    // A stay may have alarms and no signal.
    const newestS = Math.max(Math.min(stay.endS, bed.endS ?? 0), stay.startS + LEAST_EXTENT_S);
    const extent = { startS: stay.startS, endS: hasEnd ? stay.endS : newestS };
    view.show(stay.stay, extent);
    history.show(bed, stay.stay, extent.endS);
    if (!this.#stay && isRecording(stay) && view.following) view.begin(stay.startS);
    if (this.#stay && this.#stay.stay !== stay.stay) this.#admitted = stay;
    if (this.#events?.stay !== stay.stay || this.#events.limit !== view.spo2Limit)
      this.#events = new EventLog(history, view.spo2Limit, () => this.update());
    this.#stay = stay;
    return extent;
  }

  /** The badge, the numbers and the warnings. */
  #drawPresent(bed, stay) {
    const { parts, roster } = this;
    if (hasSignal(bed, roster)) this.watch.refresh(bed, false);
    const condition = assess(bed, roster, this.watch);
    this.status.show(bed, condition);
    this.#checkSetUp();
    const recorded = Boolean(stay && isRecording(stay));
    const isEarlier = Boolean(stay) && this.#isEarlier(bed, stay);
    // The present patient's numbers and warnings never stand beside another's signal.
    parts.now.hidden = recorded || isEarlier || this.labelling.blind;
    parts.past.hidden = this.view.following && !recorded && !isEarlier;
    setText(parts.past, recorded ? "Recording" : "History");
    const isOwn = stay ? !isEarlier && this.#setUp.stay === bed.stay : !this.view.stay;
    const notes = isOwn ? this.#setUp.warnings : [];
    const isNew = this.#admitted && !this.view.stay;
    const news = isNew ? [`A new stay began at ${dateTime(this.#admitted.startS)}.`] : [];
    setText(parts.setUp, [...news, ...notes].join(" "));
    this.root.dataset.recorded = recorded;

    const last = bed.endS === null ? "" : ` The signal ends at ${dateTime(bed.endS)}.`;
    let warning = condition.why ? `Not live. ${condition.why}.${last}` : "";
    // Other channels go on, so the bed's signal ends later than its pleth.
    if (condition.why && !notLive(bed, roster)) warning = `${condition.why}.${plethEnd(bed, stay)}`;
    if (condition.dated && !warning) warning = `Not current. ${condition.warning}.`;
    if (isEarlier) warning = "This signal is of an earlier stay, and may be another patient's.";
    if (this.view.stay && !this.stays.shown(bed, this.view))
      warning = this.stays.known ? "This bed has no such stay. It may have been erased." : "";
    setText(parts.warning, recorded && !isEarlier ? "" : warning);
  }

  #drawStay(bed, stay) {
    const { view, labelling, history } = this;
    const extent = this.#show(bed, stay);
    const own = labelling.of(stay);
    this.#drawSignal(stay, own, view.following && !this.#isEarlier(bed, stay));
    const { startS, endS } = this.timeline.place(extent);
    const found = this.#events.between(startS, endS, extent);
    this.table.root.hidden = this.eventList.root.hidden = labelling.blind;
    const shown = { history, stays: this.stays.all, stay, extent, found, ...own };
    this.timeline.draw(shown, labelling.blind);
    this.eventList.draw(this.#events, found);
    this.labelList.draw(own.labels);
    this.table.draw(history);
  }

  /** The traces and all that stands around them. */
  #drawSignal(stay, own, isLive) {
    const { parts, view, labelling, history } = this;
    const { fromS, toS } = view;
    const hasOthers = history.bed.channels.some((channel) => channel !== "pleth");
    const spans = hasOthers ? history.waves(fromS, toS) : null;
    // The lanes keep their places while another time loads.
    if (spans?.complete || spans?.length > 0) this.#waves = wavesIn(spans, view);
    labelling.lead = this.#waves.lead;
    labelling.draw();
    this.controls.draw(isLive, this.#waves);

    const hasAlarms = history.kinds.includes("alarms") && !labelling.blind;
    const alarms = hasAlarms ? history.verdicts("alarms", fromS, toS) : [];
    const momentS = isLive || labelling.blind ? null : view.momentS;
    this.alarm.draw(alarms.filter(({ startS }) => Math.abs(startS - view.alarmS) < 0.002));
    this.moment.draw(history, momentS, this.#isEarlier(history.bed, stay));
    const lanes = chartLanes(history, view, this.#waves, labelling, own);
    this.lanes.draw(fromS, toS, lanes, (plot) => {
      for (const edgeS of [stay.startS, stay.endS]) plot.divide(edgeS);
      if (view.selection) plot.frame(view.selection);
      else if (momentS !== null) plot.point(momentS);
      markAlarms(plot, alarms);
    });
    setText(parts.readout, this.#describeSelection());
    const pulse = labelling.blind || !view.single?.peak ? null : view.single;
    if (pulse !== this.#described) parts.facts.replaceChildren(...(pulse ? pulseFacts(pulse) : []));
    this.#described = pulse;

    if (!this.#mustReveal) return;
    const first = [labelling.root, this.alarm.root].find(({ hidden }) => !hidden) ?? parts.traces;
    bringIntoView(first, parts.chart.firstElementChild);
    // An alarm that is still loading will push the trace down.
    this.#mustReveal = alarms.complete === false && !alarms.failed;
  }

  /** Shows what the service finds wrong in the bed's set-up, such as an upside-down pleth. */
  async #checkSetUp() {
    if (performance.now() < this.#nextCheckMs) return;
    this.#nextCheckMs = performance.now() + CHECK_MS;
    const detail = await request(bedPath(this.name)).catch(() => null);
    if (detail) this.#setUp = detail;
  }

  #describeSelection() {
    const { selection, cursor } = this.view;
    if (!selection) return this.labelling.active ? LABEL_HINT : HINT;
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
