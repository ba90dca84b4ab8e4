// Returns the reader to where a long page was left, after a reload or a visit to another page.
// The browser cannot, because a page has its length only once the service has answered.

const KEY = "pulsewarden.scroll.";
// A reader who has begun to use the page must not have it moved.
const USES = ["wheel", "touchstart", "pointerdown", "keydown"];

export class ScrollMemory {
  /** @type {string | null} */
  #page = null;
  /** @type {number | null} The position that the page is still too short for. */
  #wanted = null;

  constructor() {
    history.scrollRestoration = "manual";
    addEventListener("pagehide", () => this.leave(location.href));
    for (const use of USES) addEventListener(use, () => this.#settle(), { passive: true });
    new ResizeObserver(() => this.#restore()).observe(document.body);
  }

  /**
   * Notes the position of the page on show.
   *
   * @param {string} url The address that the page had last.
   */
  leave(url) {
    if (!this.#page) return;
    const place = { hash: new URL(url).hash, top: this.#wanted ?? scrollY };
    sessionStorage.setItem(KEY + this.#page, JSON.stringify(place));
  }

  /**
   * Scrolls to where this address was left, or else to the top.
   *
   * @param {string | null} page The page's name, or null if it always opens at its top.
   */
  enter(page) {
    this.#page = page;
    const place = page ? JSON.parse(sessionStorage.getItem(KEY + page) ?? "null") : null;
    this.#wanted = place?.hash === location.hash ? place.top : 0;
    this.#restore();
  }

  #restore() {
    if (this.#wanted === null) return;
    scrollTo(0, this.#wanted);
    if (scrollY > this.#wanted - 1) this.#settle();
  }

  #settle() {
    this.#wanted = null;
  }
}
