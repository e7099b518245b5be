// One client: its verdict in words, its charts, and its transitions.

import { drawGaps, drawTrace } from "./charts.js";
import * as show from "./show.js";
import { $, badge, count, duration, el, number, update } from "./show.js";
import { Trace } from "./trace.js";

let trace;

export const detail = {
  id: "",
  period: 500,
  path: () => `page/client?${new URLSearchParams({ id: detail.id })}`,

  open(place) {
    detail.id = place.get("client");
    trace = new Trace();
    update($("#name"), detail.id);
    showNobody("Loading…");
    showTransitions([], "");
    $("#name").focus({ preventScroll: true });
    window.scrollTo(0, 0);
  },

  render({ now, client, transitions }) {
    document.title = `${show.printable(detail.id)} · phiwatch`;
    showTransitions(transitions ?? [], transitions ? "None on record." : "The store cannot be read.");
    if (!client) return showNobody("There is no such client. It has never sent a beat, or was forgotten.");

    $("#profile").hidden = false;
    update($("#standing"), badge(client.level, client.gravity), client.silenced && show.silenced());
    update($("#story"), ...story(client));
    showFailure(client.failure);
    update($("#tags"), ...show.pairs(client.labels).map(tag));
    update($("#learnt"), client.samples ? `learnt from ${show.plural(client.samples, "gap")}` : "a first guess");
    update($("#policy"), "policy: ", el("bdi", {}, client.policy));
    update($("#ladder tbody"), ...client.ladder.map(rung));
    update($("#facts"), ...facts(client));
    trace.add(now, client);
    drawTrace($("#trace"), now, trace.lines, client.ladder, transitions ?? []);
    drawGaps($("#gaps"), client.gaps, client.expected_interval);
  },

  refuse: (reason) => showNobody(`That id ${reason}.`),
};

function showNobody(text) {
  $("#profile").hidden = true;
  update($("#standing"));
  update($("#story"), text);
  showFailure(null);
}

function showFailure(text) {
  $("#failure").hidden = !text;
  update($("#failure"), el("strong", {}, "Failure: "), el("bdi", {}, text));
}

function story(client) {
  const strong = (text) => el("strong", {}, text);
  const silence = strong(duration(client.silence));
  const [level, wait] = client.next ?? [];
  if (client.level === "departed") {
    const back = level ? [" Unless it is back, it reaches ", el("bdi", {}, level), ` in ${duration(wait)}.`] : [];
    return ["It said goodbye ", silence, " ago, and is not suspected.", ...back];
  }
  const unheard = client.failure ? "It has reported nothing but failures. " : "It is expected, and has never sent a beat. ";
  const heard = client.last_beat_time
    ? ["No beat for ", silence, `, with one expected every ${duration(client.expected_interval)}. `]
    : [unheard];
  const next = level ? [" With no beat, it reaches ", el("bdi", {}, level), ` in ${duration(wait)}.`] : [];
  return [...heard, "Phi is ", strong(show.phi(client.phi)), ".", ...next];
}

const tag = (pair) => el("a", { href: `#${new URLSearchParams({ q: pair })}` }, pair);

const rung = ({ name, gravity, phi, silence }) =>
  el(
    "tr",
    {},
    el("td", {}, badge(name, gravity)),
    number(String(phi ?? "–")),
    number(silence === null ? "–" : duration(silence)),
  );

function facts(client) {
  const all = {
    "Last beat": client.last_beat_time ? show.time(client.last_beat_time) : "never",
    "Learnt tolerance": client.learnt_tolerance ? duration(client.learnt_tolerance) : "none",
    "Excused time": client.excused ? duration(client.excused) : "none",
    Deviation: duration(client.deviation),
    Loss: `${(client.loss * 100).toFixed(1)}%`,
    Weight: client.weight.toFixed(2),
    Confidence: client.confidence.toFixed(2),
    Restarts: count(client.restarts),
    Flaps: count(client.flaps),
    Punctual: client.punctual ? "yes" : "no",
    Stream: client.connected ? "open" : "closed",
    Peer: client.peer,
    Process: client.pid,
    Instance: client.instance,
  };
  return Object.entries(all).map(([name, value]) =>
    el("div", {}, el("dt", { class: "quiet" }, name), el("dd", {}, String(value ?? "–"))),
  );
}

function showTransitions(transitions, hint) {
  const row = (step) =>
    el(
      "tr",
      {},
      el("td", {}, show.time(step.time)),
      el("td", { class: "wide quiet" }, step.from),
      el("td", {}, badge(step.to, step.gravity)),
      number(show.phi(step.phi)),
      el("td", { class: "reason wide" }, step.failure && show.failure(step.failure)),
    );
  update($("#transitions tbody"), ...transitions.map(row));
  update($("#uneventful"), hint);
  $("#transitions").hidden = transitions.length === 0;
  $("#uneventful").hidden = transitions.length > 0;
}
