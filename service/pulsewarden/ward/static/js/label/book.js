// One author's labels on one bed, and the edits that can be undone.

import { allPages, bedPath, request, withSeconds } from "../api.js";
import { toRfc3339 } from "../format.js";
import { BRUSHES, brushOf, without } from "./brushes.js";

const draft = ({ startS, endS }, brush) => ({
  start: toRfc3339(startS),
  end: toRfc3339(endS),
  ...BRUSHES[brush].fields,
});
const ids = (labels) => labels.map((label) => label.id);

export class LabelBook {
  labels = [];
  #edits = [];
  #isCurrent = false;

  constructor(bed, author) {
    this.path = bedPath(bed, "labels");
    this.bed = bed;
    this.author = author;
  }

  get canUndo() {
    return this.#edits.length > 0;
  }

  between(fromS, toS) {
    return this.labels.filter((label) => label.endS > fromS && label.startS < toS);
  }

  async load() {
    this.labels = (await allPages(this.path, { author: this.author })).map(withSeconds);
    this.#isCurrent = true;
  }

  /** Gives a span a label, or none. What earlier labels cover beyond the span is kept. */
  async mark(span, brush, lead) {
    if (!this.#isCurrent) await this.load();
    const withdrawn = this.between(span.startS, span.endS);
    const add = withdrawn.flatMap((old) =>
      without(old, span).map((rest) => draft(rest, brushOf(old))),
    );
    if (brush) add.push(draft(span, brush));
    if (add.length + withdrawn.length === 0) return;
    const added = await this.#edit(withdrawn, { add, lead });
    this.#edits.push({ added, withdrawn });
  }

  async undo() {
    const { added, withdrawn } = this.#edits.at(-1);
    await this.#edit(added, { restore: ids(withdrawn) });
    this.#edits.pop();
  }

  /** The service applies all of an edit or none of it. */
  async #edit(withdrawn, rest) {
    const body = { author: this.author, withdraw: ids(withdrawn), ...rest };
    // If it fails, another tab may have changed the labels, or only the answer may have been lost.
    this.#isCurrent = false;
    const standing = (await request(this.path, { method: "PATCH", body })).items.map(withSeconds);
    this.#isCurrent = true;
    this.labels = [...this.labels.filter(({ id }) => !body.withdraw.includes(id)), ...standing];
    return standing;
  }
}
