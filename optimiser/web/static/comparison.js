// A pinned answer beside the present one: the inputs that differ, and then the figures.

import { element, hint, table, words } from "./dom.js";

/** [dotted path, text] for each box that is filled in. Lists count from 1, and [name, table] pairs go by name. */
export function leaves(value, path = "") {
  if (typeof value === "string") return value.trim() ? [[path, value.trim()]] : [];
  const isPair = (entry) => Array.isArray(entry) && typeof entry[0] === "string";
  const entries = Array.isArray(value)
    ? value.map((entry, place) => (isPair(entry) ? entry : [place + 1, entry]))
    : Object.entries(value ?? {});
  return entries.flatMap(([name, entry]) => leaves(entry, path ? `${path}.${name}` : String(name)));
}

function inputs({ draft, profile }) {
  const { model, settings, targets, goals, vary, scenarios } = draft;
  const aim = goals.map((goal) => goal.join(" ")).join(", ");
  return new Map([model, settings, { target: targets, aim, vary, scenarios, profile }].flatMap((part) => leaves(part)));
}

function sideBySide(one, other) {
  return [...new Set([...one.keys(), ...other.keys()])].map((name) => [name, one.get(name) ?? "–", other.get(name) ?? "–"]);
}

export function comparison(pinned, now, unpin) {
  const changes = sideBySide(inputs(pinned), inputs(now))
    .filter(([, before, after]) => before !== after)
    .map(([name, ...values]) => [words(name), ...values]);
  const figures = table(["", "pinned", "this answer"], [...changes, ...sideBySide(new Map(pinned.figures), new Map(now.figures))]);
  for (const row of [...figures.querySelectorAll("tbody tr")].slice(0, changes.length)) row.className = "highlight";
  return [
    element("p", { class: "done" }, element("span", {}, element("strong", {}, "Pinned: "), pinned.headline), unpin),
    changes.length
      ? [figures, hint(`The pinned answer: ${pinned.grounds}`), pinned.warnings.map((text) => hint(`Its warning: ${text}`))]
      : hint("Change a value to compare the two."),
  ];
}
