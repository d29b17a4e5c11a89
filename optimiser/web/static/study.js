// One study on the page: its form, its logs and its answer, and the state that they share.

import { Answer } from "./answer.js";
import { button, element, fill, fold, hint } from "./dom.js";
import { anyField, clearError, noteBareNumbers, showError, tableFields } from "./fields.js";
import { Logs } from "./logs.js";
import { Question } from "./question.js";
import { keep } from "./storage.js";

const TYPING_MILLISECONDS = 180;

export class Study {
  /** `state` has the draft, the original, the logs and the pinned answer, and is what a reload brings back. */
  constructor(state, form, start, question) {
    Object.assign(this, { state, form, start });
    this.heading = element("h1", { tabindex: -1 });
    this.notice = element("div", { role: "status" });
    this.inputs = element("form", { "aria-label": "The study", onsubmit: (event) => event.preventDefault() });
    this.answer = new Answer(this);
    this.logs = new Logs(this);
    this.question = new Question(this);
    const skip = button("Skip to the answer", () => this.answer.reveal(), { class: "skip" });
    this.elements = [
      element("div", { class: "title" }, this.heading, question && element("p", { class: "lead" }, question), skip),
      element("div", { class: "inputs" }, this.notice, this.inputs),
      this.answer.element,
      this.answer.bar,
      this.logs.dialog,
    ];
    this.draw();
    if (JSON.stringify(state.draft) !== JSON.stringify(state.original)) {
      const said = element("span", {}, "This has the changes that you made earlier.");
      fill(this.notice, element("p", { class: "done" }, said, this.restartButton()));
    }
    this.answer.run();
  }

  restartButton() {
    return button("Start again", () => this.replace({ draft: this.state.original }, "Back at the start."));
  }

  close() {
    clearTimeout(this.timer);
    this.answer.stop();
    this.answer.watcher.disconnect();
    this.logs.stop();
  }

  draw() {
    const { draft, remarks } = this.state;
    const changed = () => this.changed();
    const section = (title, ...children) => element("section", {}, element("h2", {}, title), children);
    // A model that came from a file of its own has its own unit.
    const ownUnit = this.form.settings.filter(({ name }) => name === "time_unit" && name in draft.model);
    const form = [...this.form.model, ...ownUnit].map((field) => ({ ...field, remark: remarks[field.name] }));
    this.system = section("The system", tableFields(form, draft.model, () => "model", changed));
    this.annotate();
    fill(
      this.inputs,
      section("Targets", this.question.targets),
      this.system,
      section("From your own data", this.logs.element),
      section("The question", this.question.element),
      this.settings(),
      element("p", {}, this.restartButton()),
    );
    this.question.draw();
    this.logs.draw();
  }

  /** The study's plain settings fold away together, and each of its other tables alone. */
  settings() {
    const { settings } = this.state.draft;
    const draw = (form) => form.map((field) => anyField(field, settings, () => field.name, () => this.changed()));
    const tables = this.form.settings.filter((field) => field.fields.length);
    const plain = this.form.settings.filter((field) => !tables.includes(field));
    const folds = tables.map((field) => {
      const made = fold(field.label, draw([field]));
      made.className = "table-fold";
      made.open = field.shape === "list" && Boolean(settings[field.name]?.length);
      return made;
    });
    return [folds, fold("Title and time unit", element("div", { class: "fields" }, draw(plain)))];
  }

  annotate() {
    const { model, settings } = this.state.draft;
    noteBareNumbers(this.system, model.time_unit || settings.time_unit || "s");
    this.heading.textContent = settings.title || this.state.name;
    document.title = `${this.heading.textContent} – optimiser`;
  }

  save() {
    if (!keep(this.state)) fill(this.notice, hint("This browser cannot keep what you type. Download the study."));
  }

  changed() {
    fill(this.notice);
    this.save();
    this.annotate();
    this.answer.outdate();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.answer.run(), TYPING_MILLISECONDS);
  }

  /** Puts another draft and profile in the form, and offers the old ones back. */
  replace({ draft, profile = null }, said) {
    const before = { draft: this.state.draft, profile: this.state.profile };
    Object.assign(this.state, structuredClone({ draft, profile }));
    this.draw();
    this.changed();
    const undo = button("Undo", () => this.replace(before, "Undone."));
    fill(this.notice, element("p", { class: "done" }, element("span", {}, said), undo));
    undo.focus();
  }

  /** Puts an error beside its field, and returns the box to type in; or clears it. */
  mark(problem) {
    clearError(this.inputs);
    return problem?.field ? showError(this.inputs, problem) : null;
  }
}
