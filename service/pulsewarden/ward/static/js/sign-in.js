// Asks for a key.

import { key } from "./api.js";
import { clone, setText } from "./dom.js";

// What a header can carry. A key that is pasted with other characters would fail unexplained.
const SENDABLE = /^[\x21-\x7e]+$/;

export class SignInPage {
  title = "Sign in";

  constructor(roster) {
    this.roster = roster;
    this.parts = clone("sign-in");
    this.root = this.parts.root;
    this.focus = this.parts.key;
    this.root.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#submit(this.parts.key.value.trim());
    });
    if (key.get()) this.#refuse();
  }

  update() {}

  async #submit(value) {
    if (!SENDABLE.test(value))
      return setText(this.parts.problem, "That is not a key: check what was pasted.");
    key.set(value);
    await this.roster.poll();
    if (this.roster.refusal) this.#refuse();
  }

  #refuse() {
    const { refusal, trouble } = this.roster;
    const why =
      refusal.status === 403
        ? "That key may not read beds."
        : "That key is unknown or has been revoked.";
    setText(this.parts.problem, trouble ?? why);
    key.forget();
  }
}
