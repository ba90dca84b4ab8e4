// One author's labels on one bed, and the edits that can be undone.

import { allPages, bedPath, request, withSeconds } from "../api.js";
import { toRfc3339 } from "../format.js";

const draft = (startS, endS, label) => ({ start: toRfc3339(startS), end: toRfc3339(endS), label });
const ids = (labels) => labels.map((label) => label.id);

export class LabelBook {
  labels = [];
  #edits = [];

  constructor(bed, author) {
    this.path = bedPath(bed, "labels");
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
  }

  /** Gives a span a label, or none. What earlier labels cover beyond the span is kept. */
  async mark({ startS, endS }, label) {
    const withdrawn = this.between(startS, endS);
    const add = withdrawn.flatMap((old) => [
      ...(old.startS < startS ? [draft(old.startS, startS, old.label)] : []),
      ...(old.endS > endS ? [draft(endS, old.endS, old.label)] : []),
    ]);
    if (label) add.push(draft(startS, endS, label));
    if (add.length + withdrawn.length === 0) return;
    const added = await this.#edit(withdrawn, { add });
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
    const standing = (await request(this.path, { method: "PATCH", body })).items.map(withSeconds);
    this.labels = [...this.labels.filter(({ id }) => !body.withdraw.includes(id)), ...standing];
    return standing;
  }
}
