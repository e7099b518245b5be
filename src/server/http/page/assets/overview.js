// The fleet: counts by level, the members of a cluster, and the most suspect clients.

import { showPromises } from "./promises.js";
import * as show from "./show.js";
import { $, count, el, number, plural, update, updateList } from "./show.js";

let words = "";
let level = "";

function query(q, level) {
  return new URLSearchParams(Object.entries({ q, level }).filter(([, value]) => value));
}

const links = () => [...document.querySelectorAll("#clients a")];

export const overview = {
  period: 1000,
  path: () => `page/overview?${query(words, level)}`,

  open(place) {
    words = place.get("q") ?? "";
    level = place.get("level") ?? "";
    if ($("#search").value !== words) $("#search").value = words;
  },

  render(answer) {
    const total = sum(answer.levels);
    showHeadline(total, sum(answer.levels.filter((one) => one.gravity > 0)));
    showLevels(answer.levels);
    showMembers(answer.members ?? []);
    const gravities = new Map(answer.levels.map((one) => [one.name, one.gravity]));
    const rows = answer.rows.map((client) => row(client, gravities.get(client.level) ?? 0));
    const shown = rows.length < answer.matching ? `The ${rows.length} most suspect of ` : "";
    const hint = total ? "No client fits." : "To watch a service, run: phiwatch beat my-service";
    showRows(rows, shown + plural(answer.matching, "client"), hint);
    showPromises(answer.promises, gravities);
  },

  refuse: (reason) => showRows([], "", `Cannot search: ${reason}.`),

  focusOn(id) {
    links().find((link) => link.closest("tr").dataset.key === id)?.focus();
  },

  /** Moves between the search box and the rows, and says whether the focus was there. */
  moveFocus(step) {
    const stops = [$("#search"), ...links()];
    const index = stops.indexOf(document.activeElement);
    if (index >= 0) stops[index + step]?.focus();
    return index >= 0;
  },
};

const sum = (levels) => levels.reduce((total, one) => total + one.clients, 0);

function showHeadline(total, suspect) {
  const all = plural(total, "client");
  let text = total ? `${all}, none suspect` : "No clients yet";
  if (suspect) text = `${count(suspect)} of ${all} ${suspect === 1 ? "is" : "are"} suspect`;
  update($("#headline"), text);
  document.title = suspect ? `${count(suspect)} suspect · phiwatch` : "phiwatch";
}

function showLevels(levels) {
  const tiles = levels.map(({ name, gravity, clients }) =>
    el(
      "a",
      { "data-key": name, class: "tile" },
      el("span", { class: `state ${clients ? show.tone(name, gravity) : "neutral"}` }, name),
      el("strong", { class: clients ? show.tone(name, gravity) : "neutral" }, count(clients)),
    ),
  );
  updateList($("#levels"), tiles);
  for (const tile of $("#levels").children) {
    const isChosen = tile.dataset.key === level;
    tile.href = `#${query(words, isChosen ? "" : tile.dataset.key)}`;
    tile.ariaCurrent = String(isChosen);
  }
}

function showMembers(members) {
  const memberRow = ({ name, state, is_self, reachable, local_health, clients }) =>
    el(
      "tr",
      {},
      el("td", {}, el("bdi", {}, name), is_self && el("span", { class: "quiet" }, " (this one)")),
      el(
        "td",
        {},
        el("span", { class: `badge ${{ alive: "good", suspect: "mild", dead: "grave" }[state] ?? "neutral"}` }, state),
        !reachable && el("span", { class: "badge serious" }, "unreachable"),
      ),
      number(String(local_health ?? "–"), "wide"),
      number(count(clients ?? "–")),
    );
  $("#members").hidden = members.length === 0;
  update($("#members tbody"), ...members.map(memberRow));
}

function showRows(rows, caption, hint) {
  updateList($("#clients tbody"), rows);
  update($("#shown"), caption, caption && level && " at ", caption && level && el("bdi", {}, level));
  update($("#nobody"), hint);
  $("#clients").hidden = rows.length === 0;
  $("#nobody").hidden = rows.length > 0;
}

function row(client, gravity) {
  const href = `#${new URLSearchParams({ client: client.id })}`;
  const link = el("a", { href, title: show.printable(client.id) }, client.id);
  const labels = show.pairs(client.labels).map((pair) => el("bdi", {}, pair));
  const name = el("div", { class: "client" }, link, client.silenced && show.silenced());
  return el(
    "tr",
    { "data-key": client.id },
    el("td", {}, name, client.failure && show.failure(client.failure)),
    el("td", {}, show.badge(client.level, gravity)),
    number(show.phi(client.phi)),
    number(client.has_beaten ? show.duration(client.silence) : "no beat"),
    number(client.has_beaten ? show.duration(client.expected_interval) : "–", "wide quiet"),
    el("td", { class: "labels wide quiet" }, ...labels),
  );
}
