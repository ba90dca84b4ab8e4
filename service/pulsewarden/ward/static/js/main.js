// Shows the page that the address names, inside a frame that tells whether it is live.
// A page has a `root`, a `title` and `update()`, and may have a `focus` and `close()`.

import { readAddress, reportAddress, wardAddress } from "./address.js";
import { key } from "./api.js";
import { BedPage } from "./bed/page.js";
import { refs, setText } from "./dom.js";
import { FeedsPage } from "./feeds.js";
import { clockTime, zonedTime } from "./format.js";
import { QueuePage } from "./label/queue.js";
import { unsavedWarning } from "./label/unsaved.js";
import { manageTheme } from "./palette.js";
import { ReportPage } from "./report/page.js";
import { Roster } from "./roster.js";
import { ScrollMemory } from "./scroll.js";
import { SignInPage } from "./sign-in.js";
import { WardPage } from "./ward/page.js";

const PAGES = {
  ward: WardPage,
  bed: BedPage,
  report: ReportPage,
  feeds: FeedsPage,
  queue: QueuePage,
};

const KEEP_THEIR_PLACE = [WardPage, ReportPage, FeedsPage];

const scrolling = new ScrollMemory();
const shell = refs(document.body);
const roster = new Roster(update);
let page = null;
// The way back from a bed leads to the unit, order and search that were left.
let ward = {};
// It also leads to the report that was left, until the ward is seen again.
let report = null;

function pageClass(address) {
  if (roster.refusal) return SignInPage;
  return roster.beds && PAGES[address.page];
}

function open(Page, address) {
  page?.close?.();
  page = Page && new Page(roster, address);
  shell.main.replaceChildren(...(page ? [page.root] : []));
  (page?.focus ?? shell.main).focus({ preventScroll: true });
  scrolling.enter(KEEP_THEIR_PLACE.includes(Page) ? address.page : null);
}

function updateShell() {
  const { access, trouble, answeredMs, aheadS } = roster;
  // A tab in the background asks nothing, so its silence is no news.
  document.title = [trouble && !document.hidden && "Connection lost", page?.title, "Pulsewarden"]
    .filter(Boolean)
    .join(" · ");
  setText(shell.clock, zonedTime(roster.nowS));
  shell.banner.hidden = !trouble;
  const since = answeredMs ? ` Last contact at ${clockTime(answeredMs / 1000 + aheadS)}.` : "";
  setText(shell.bannerDetail, trouble ? `${trouble}${since} Reconnecting…` : "");
  setText(shell.health, trouble ? "" : roster.warnings.join(" "));
  if (page instanceof WardPage)
    ward = { unit: page.unit, byTrouble: page.byTrouble, find: page.find };
  shell.toWard.href = shell.brand.href = wardAddress(ward);
  if (page instanceof WardPage || page instanceof ReportPage) report = null;
  shell.toReport.href = report ?? reportAddress(ward);
  for (const link of shell.pages.children)
    link.ariaCurrent = page instanceof PAGES[link.dataset.page] ? "page" : null;
  shell.toQueue.hidden = !access?.roles.includes("label");
  shell.signOut.hidden = !access?.name;
  setText(shell.signOut, `Sign out ${access?.name ?? ""}`);
}

function update({ moved = false } = {}) {
  const address = readAddress();
  const Page = pageClass(address);
  if (moved || Page !== (page?.constructor ?? null)) open(Page, address);
  updateShell();
  page?.update();
}

shell.signOut.addEventListener("click", () => {
  key.forget();
  location.reload();
});
addEventListener("hashchange", ({ oldURL }) => {
  scrolling.leave(oldURL);
  // A choice of the last second must reach the way back too.
  updateShell();
  if (page instanceof ReportPage) report = new URL(oldURL).hash;
  update({ moved: true });
});
addEventListener("resize", () => update());
document.addEventListener("visibilitychange", () => document.hidden || roster.poll());
// By the clock as well as by answers: it is when none come that the page must change.
setInterval(update, 1000);
shell.banner.after(unsavedWarning());
manageTheme(shell.theme, update);
roster.run();
