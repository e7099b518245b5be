// For each policy, how often live clients have reached each phi and each level, and how often they should.

import { $, badge, count, el, number, plural, update } from "./show.js";

/** `gravities` has each level's, by its name. */
export function showPromises(promises, gravities) {
  const tested = promises.filter((promise) => promise.beats > 0);
  update($("#promises"), ...tested.map((promise) => cards(promise, gravities)));
}

function cards({ policy, beats, seen, levels }, gravities) {
  const phiRow = ([phi, later]) => [el("td", {}, `Over ${phi}`), number(count(later)), number(figure(beats / 10 ** phi))];
  const levelRow = (level) => [
    el("td", {}, badge(level.name, gravities.get(level.name) ?? 0)),
    number(count(level.count)),
    number(figure(level.a_day)),
    number(level.promised_a_day === null ? "–" : figure(level.promised_a_day)),
  ];
  const note = (more) => ["policy: ", el("bdi", {}, policy), `, ${more}`];
  return el(
    "div",
    { class: "pair even" },
    card("Phi at arrival", note(plural(beats, "beat")), ["Phi", "Seen", "Promised"], seen.map(phiRow)),
    card("False alarms", note("since the start"), ["Level", "Seen", "A day", "Promised a day"], levels.map(levelRow)),
  );
}

function card(title, note, headings, rows) {
  const heading = (text, column) => el("th", column ? { class: "number" } : {}, text);
  return el(
    "section",
    { class: "card" },
    el("h2", {}, `${title} `, el("span", { class: "quiet" }, ...note)),
    el(
      "table",
      {},
      el("thead", {}, el("tr", {}, ...headings.map(heading))),
      el("tbody", {}, ...rows.map((cells) => el("tr", {}, ...cells))),
    ),
  );
}

/** To two significant digits, or as a whole number. */
function figure(value) {
  if (value >= 10 || value === 0) return count(Math.round(value));
  return value < 0.001 ? "< 0.001" : value.toPrecision(2);
}
