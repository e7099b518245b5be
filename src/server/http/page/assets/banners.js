// What a reader must know before trusting the rest of the page.

import { $, duration, el, pairs, time, update } from "./show.js";

// A stall is over by the time that the monitor can tell of it, so it is told for a while after.
const STALL_SHOWN_SECONDS = 30;
const LEAST_STALL_SECONDS = 0.5;

const EVENTS_SHOWN = 3;
const EVENT_TITLES = { mass_failure: "The brake is on", relay_lost: "A relay is lost" };

let doubted, stall;

/** `answer` is the last that came, if any, and `failure` why none has come since. */
export function showBanners(answer, failure) {
  const banners = failure ? [offline(answer, failure)] : answer ? conditions(answer) : [];
  update($("#banners"), ...banners);
}

const banner = (tone, title, text) =>
  el("p", { class: `banner ${tone}` }, el("strong", {}, `${title}.`), " ", text);

function offline(answer, failure) {
  let why = failure.cause ? `The answer was “${failure.message}”.` : "The monitor does not answer.";
  if (failure.name === "TimeoutError") why = "The monitor is out of reach, stalled, or busy with other searches.";
  const age = answer ? ` What you see is from ${time(answer.now)}.` : "";
  return banner("grave", "Connection lost", `${why}${age} Trying again.`);
}

function conditions(answer) {
  noteStall(answer);
  return [
    answer.isolated &&
      banner("grave", "This member is isolated", "It cannot reach its cluster, so its view may be wrong."),
    answer.partial &&
      banner("mild", "This view is partial", "Some members did not answer, so clients may be missing."),
    doubt(answer),
    ...events(answer.events),
    answer.store_degraded &&
      banner(
        "serious",
        "The store is degraded",
        "Detection goes on, but a restart would lose what happens now. Check the data folder’s disk.",
      ),
  ];
}

function noteStall(answer) {
  const growth = answer.doubted - (doubted ?? answer.doubted);
  doubted = answer.doubted;
  if (stall && answer.now - stall.noticed > STALL_SHOWN_SECONDS) stall = null;
  if (growth >= LEAST_STALL_SECONDS) stall = { noticed: answer.now, length: growth + (stall?.length ?? 0) };
}

function doubt(answer) {
  if (answer.in_doubt) {
    const text = "It is stalled or overloaded, and does not count this time against clients. Levels may rise late.";
    return banner("mild", "The monitor doubts itself", text);
  }
  if (!stall) return null;
  const text = `It was not listening for ${duration(stall.length)}, and does not count that time against clients.`;
  return banner("mild", "The monitor doubted itself", text);
}

function events(open) {
  return [...new Set(open.map((event) => event.kind))].flatMap((kind) => {
    const all = open.filter((event) => event.kind === kind);
    return all.slice(0, EVENTS_SHOWN).map(({ labels, summary, began }, index) => {
      const group = kind === "mass_failure" ? pairs(labels).join(", ") : "";
      const title = (EVENT_TITLES[kind] ?? kind) + (group && ` for ${group}`);
      const more = index === EVENTS_SHOWN - 1 && all.length > EVENTS_SHOWN ? " There are more." : "";
      return banner("serious", title, `Since ${time(began)}: ${summary}.${more}`);
    });
  });
}
