// The warning, on every page, that labels have not been saved.

import { bedAddress } from "../address.js";
import { clone, element, link, setText } from "../dom.js";
import { count } from "../format.js";
import { clockTime } from "../times.js";
import { outbox } from "./outbox.js";

/** @returns {HTMLElement} The warning, which keeps itself up to date. */
export function unsavedWarning() {
  const { root, lead, detail, retry, giveUp } = clone("unsaved");
  const show = () => {
    const { failed } = outbox;
    const last = failed.at(-1);
    root.hidden = !last;
    if (!last) return;
    const { bed, stay, startS, why } = last;
    const address = bedAddress({ bed, stay, atS: startS, labelling: true });
    setText(lead, `Not saved: ${count(failed.length, "label")}.`);
    detail.replaceChildren(
      link(address, element("bdi", bed), `, ${clockTime(startS)}`),
      `: ${why}`,
    );
  };
  retry.addEventListener("click", async () => {
    setText(retry, "Saving…");
    await outbox.retry();
    setText(retry, "Save again");
  });
  giveUp.addEventListener("click", () => outbox.drop(outbox.failed));
  outbox.addEventListener("change", show);
  show();
  return root;
}
