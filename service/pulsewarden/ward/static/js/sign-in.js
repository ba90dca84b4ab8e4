// Asks for a key.

import { key } from "./api.js";
import { clone, setText } from "./dom.js";

// What a header can carry. A key that is pasted with other characters would fail unexplained.
const SENDABLE = /^[\x21-\x7e]+$/;

export class SignInPage {
  title = "Sign in";
  #seen = null;

  constructor(roster) {
    this.roster = roster;
    this.parts = clone("sign-in");
    this.root = this.parts.root;
    this.focus = this.parts.key;
    this.root.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#submit(this.parts.key.value.trim());
    });
  }

  update() {
    const { refusal, trouble } = this.roster;
    // The key is kept, and the roster tries it again until the service answers.
    if (key.get() && trouble)
      setText(this.parts.problem, `The key could not be checked. ${trouble} Trying again…`);
    else if (key.get() && refusal !== this.#seen) this.#refuse(refusal);
    this.#seen = refusal;
  }

  #submit(value) {
    if (!SENDABLE.test(value)) {
      key.forget();
      return setText(this.parts.problem, "That is not a key: check what was pasted.");
    }
    setText(this.parts.problem, "");
    key.set(value);
    this.roster.poll();
  }

  #refuse(refusal) {
    const why =
      refusal.status === 403
        ? "That key may not read beds."
        : "That key is unknown or has been revoked.";
    setText(this.parts.problem, why);
    key.forget();
  }
}
