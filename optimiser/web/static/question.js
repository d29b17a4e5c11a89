// What is asked of the system: targets, goals, what may change, and scenarios. Each is chosen from a list, or typed.

import { element, fill, hint, select, textBox, words } from "./dom.js";
import { editableList, labelled, located } from "./fields.js";

const TYPED = " typed";
const TARGET = /^\s*([\w.]+)\s*(?:\(([^()]*)\))?\s*(<=|>=|<|>)([^<>=]*)$/;
const RELATIONS = { "<=": "at most", ">=": "at least", "<": "below", ">": "above" };
const SENSES = [["minimise", "Lowest"], ["maximise", "Highest"]];

export class Question {
  constructor(study) {
    this.study = study;
    this.changed = () => study.changed();
    this.targets = located(element("div"), () => "objective.require");
    this.element = element("div");
    /** For each list on the page, what brings its options up to date. */
    this.refreshers = new WeakMap();
  }

  get suggestions() {
    return this.study.state.suggestions ?? { metrics: [], paths: [] };
  }

  /** The lists depend on the model, so they come with each answer. */
  suggest(suggestions) {
    if (JSON.stringify(suggestions) === JSON.stringify(this.suggestions)) return;
    this.study.state.suggestions = suggestions;
    for (const list of this.study.inputs.querySelectorAll("select")) this.refreshers.get(list)?.();
  }

  draw() {
    const { draft } = this.study.state;
    const part = (title, help, path, list) =>
      located(element("fieldset", { class: "group" }, element("legend", {}, title), hint(help), list), () => path);
    fill(this.targets, this.list(draft.targets, "target", this.target, () => ""));
    fill(
      this.element,
      part("Aim for", "With two aims, the answer shows the trade between them.", "objective",
        this.list(draft.goals, "aim", this.goal, () => ["minimise", ""])),
      part("By changing", "Write auto, a list such as [8, 12, 16], or { min = 9, max = 20 }.", "vary",
        this.list(draft.vary, "field to change", this.pair(() => "vary", "Range"), () => ["", "auto"])),
      part("Scenarios", "The targets must also hold in each of these.", "scenarios",
        this.list(draft.scenarios, "scenario", this.scenario, () => [`scenario-${draft.scenarios.length + 1}`, [["", ""]]])),
    );
  }

  list(entries, noun, drawEntry, create) {
    return editableList(entries, { noun, drawEntry: drawEntry.bind(this), create, changed: this.changed });
  }

  /** A list of `offered()` with a last option that calls `type`. A `value` that is not among them is added. */
  chooser(offered, value, label, choose, type) {
    const list = select([], "", (chosen) => (chosen === TYPED ? type() : choose((value = chosen))), {
      "aria-label": label,
      class: "chooser",
    });
    const refresh = () => {
      const options = offered().map((each) => [each.name, each.label]);
      if (!options.some(([name]) => name === value)) options.unshift([value, words(value) || "Choose…"]);
      fill(list, [...options, [TYPED, "Type your own…"]].map(([name, text]) => new Option(text, name)));
      list.value = value;
    };
    refresh();
    this.refreshers.set(list, refresh);
    return list;
  }

  /** A chooser of `entry[key]`, which turns into a box to type in. */
  name(offered, entry, key, label) {
    const store = this.storing(entry, key);
    const box = () => textBox(entry[key], store, { "aria-label": label, class: "chooser" });
    if (/[^\w.]/.test(entry[key])) return box();
    const list = this.chooser(offered, entry[key], label, store, () => {
      const typed = box();
      list.replaceWith(typed);
      typed.focus();
    });
    return list;
  }

  storing(entry, key) {
    return (text) => {
      entry[key] = text;
      this.changed();
    };
  }

  measures() {
    const { metrics, paths } = this.suggestions;
    return [...metrics, ...paths.filter((path) => path.numeric && !metrics.some(({ name }) => name === path.name))];
  }

  target(text, remove, place) {
    const { targets } = this.study.state.draft;
    const label = `Target ${place + 1}`;
    const row = element("div", { class: "row target", "data-name": "This target" });
    const store = this.storing(targets, place);
    const drawTyped = () => {
      const box = textBox(targets[place], store, { "aria-label": label, placeholder: "e.g. wait_p95 <= 20 s" });
      fill(row, element("div", { class: "line" }, box, remove(label)));
      return box;
    };
    const drawChosen = (parts, example) => {
      const edit = (key) => (value) => {
        parts[key] = value;
        store(`${parts.name}${parts.time === undefined ? "" : `(${parts.time})`} ${parts.relation} ${parts.limit}`);
      };
      const choose = (name) => {
        const chosen = this.measures().find((each) => each.name === name);
        if (!chosen) return;
        parts.time = chosen.timed ? (parts.time ?? "20 s") : undefined;
        parts.relation = chosen.relation ?? parts.relation;
        edit("name")(name);
        drawChosen(parts, chosen.example).focus();
      };
      const list = this.chooser(() => this.measures(), parts.name, label, choose, () => drawTyped().focus());
      const time = parts.time !== undefined && textBox(parts.time, edit("time"), { "aria-label": `${label} time`, class: "time" });
      const limit = [
        select(Object.entries(RELATIONS), parts.relation, edit("relation"), { "aria-label": `${label} relation` }),
        textBox(parts.limit, edit("limit"), { "aria-label": `${label} limit`, placeholder: example && `e.g. ${example}` }),
      ];
      fill(
        row,
        element("div", { class: "line" }, list, time, remove(label)),
        parts.name && element("div", { class: "line limit" }, limit),
      );
      return list;
    };
    const [matched, name = "", time, relation = "<=", limit = ""] = TARGET.exec(text) ?? [];
    if (matched || !text.trim()) drawChosen({ name, time, relation, limit: limit.trim() });
    else drawTyped();
    // Blank targets are left out of the study, so they have no number in its errors.
    const number = () => targets.slice(0, place + 1).filter((each) => each.trim()).length;
    return located(row, () => (targets[place].trim() ? `objective.require.${number()}` : ""));
  }

  goal(goal, remove, place) {
    const label = `Aim ${place + 1}`;
    const sense = select(SENSES, goal[0], this.storing(goal, 0), { "aria-label": `${label} direction` });
    const measure = this.name(() => this.measures().filter((each) => !each.timed), goal, 1, label);
    return element("div", { class: "row" }, element("div", { class: "line" }, sense, measure, remove(label)));
  }

  /** Draws a path of the model with its value, inside the table at `above()`. */
  pair(above, valueLabel) {
    return (pair, remove, place) => {
      const label = `Field ${place + 1}`;
      const path = this.name(() => this.suggestions.paths, pair, 0, label);
      const value = textBox(pair[1], this.storing(pair, 1), { "aria-label": `${valueLabel} of ${label.toLowerCase()}` });
      const row = element("div", { class: "row", "data-name": valueLabel }, element("div", { class: "line pair" }, path, value, remove(label)));
      return located(row, () => `${above()}.${pair[0].trim()}`);
    };
  }

  scenario(scenario, remove, place) {
    const label = `Scenario ${place + 1}`;
    const path = () => `scenarios.${scenario[0].trim()}`;
    const made = element(
      "fieldset",
      { class: "entry" },
      element("legend", {}, label),
      labelled("Name", textBox(scenario[0], this.storing(scenario, 0))),
      this.list(scenario[1], "difference", this.pair(path, "Value"), () => ["", ""]),
      remove(label),
    );
    return located(made, path);
  }
}
