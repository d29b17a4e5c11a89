// The answer as it arrives: the decision, the chart and then the report. Also progress, and the downloads.

import { comparison } from "./comparison.js";
import { button, download, element, fill, fold, hint, setBlocks } from "./dom.js";
import { described, events, post } from "./server.js";

const FORMAT_NAMES = { ".html": "Web page", ".md": "Markdown", ".csv": "CSV", ".xlsx": "Excel", ".json": "JSON" };

export class Answer {
  constructor(study) {
    this.study = study;
    this.parts = Object.fromEntries(["top", "chart", "bottom", "report"].map((name) => [name, element("div", { class: name })]));
    this.status = element("span", { class: "status" });
    this.control = button("Cancel", () => (this.running ? this.cancel() : this.run()), { hidden: true });
    this.pinButton = button("Pin to compare", () => this.pin());
    this.problem = element("div", { role: "alert" });
    this.announcer = element("p", { class: "unseen", role: "status" });
    this.pinned = element("div", { class: "pinned" });
    this.reportButtons = study.start.formats.map((format) =>
      button(FORMAT_NAMES[format] ?? format, () => this.downloadReport(format)),
    );
    this.command = element("div");
    this.wholeReport = fold("The whole report", this.parts.report);
    const { top, chart, bottom } = this.parts;
    const toolbar = element("div", { class: "toolbar" }, element("h2", {}, "Answer"), this.status, this.control, this.pinButton);
    const downloads = element(
      "div",
      { class: "downloads" },
      element("h2", {}, "Download"),
      element("p", { class: "buttons" }, button("Study file", () => this.downloadStudy())),
      element("p", { class: "buttons", role: "group", "aria-label": "Report" }, element("span", {}, "Report:"), this.reportButtons),
      this.command,
    );
    this.element = element(
      "section",
      { class: "answer", "aria-label": "Answer", tabindex: -1 },
      [toolbar, this.problem, this.announcer, top, this.pinned, chart, bottom, downloads, this.wholeReport],
    );
    // On a narrow screen the answer is below the form, so its headline stays in sight here.
    this.bar = button("", () => this.reveal(), { class: "bar" });
    this.watcher = new IntersectionObserver((seen) => (this.bar.hidden = seen.at(-1).isIntersecting), {
      rootMargin: "0px 0px -25% 0px",
    });
    this.watcher.observe(this.element);
    this.outdate();
  }

  reveal() {
    this.element.scrollIntoView();
    this.element.focus({ preventScroll: true });
  }

  stop() {
    this.running?.abort();
    this.running = null;
  }

  /** What is on show no longer belongs to the form, so it is dimmed and cannot be pinned or downloaded. */
  outdate() {
    this.stop();
    this.summary = this.result = null;
    for (const part of [...Object.values(this.parts), this.pinned]) part.classList.add("stale");
    this.show("working", "Working…");
    this.bar.classList.add("stale");
    this.bar.textContent ||= "Working…";
  }

  show(phase, status) {
    this.element.dataset.phase = phase;
    this.status.textContent = status;
    this.control.hidden = phase === "done" || phase === "failed";
    this.control.textContent = phase === "cancelled" ? "Run again" : "Cancel";
    this.pinButton.disabled = !this.summary;
    this.wholeReport.hidden = !this.parts.report.firstChild;
    for (const each of this.reportButtons) each.disabled = !this.result;
  }

  cancel() {
    this.stop();
    this.show("cancelled", this.summary ? "Cancelled before the report was ready." : "Cancelled.");
    if (!this.summary) this.bar.textContent = "Cancelled.";
  }

  async run() {
    this.outdate();
    fill(this.command);
    const { draft, profile } = this.study.state;
    const { signal } = (this.running = new AbortController());
    let result;
    try {
      for await (const event of events("/api/answer", { draft, log: profile }, signal)) {
        result ??= event.result;
        this.receive(event);
      }
      if (signal.aborted) return;
      this.result = result;
      for (const part of this.element.querySelectorAll(".stale")) fill(part);
      this.show("done", "");
    } catch (error) {
      if (signal.aborted) return;
      this.fail(described(error));
      this.show("failed", "");
    }
    this.running = null;
  }

  receive({ suggestions, progress, summary, chart, report }) {
    if (suggestions) {
      this.study.question.suggest(suggestions);
      this.study.save();
    }
    if (progress) this.show("working", `${progress}…`);
    if (summary) {
      this.summary = summary;
      this.study.mark(null);
      fill(this.problem);
      this.put("top", summary.top);
      this.put("bottom", summary.bottom);
      this.element.classList.toggle("infeasible", !summary.feasible);
      const count = summary.warnings.length;
      const said = summary.headline + (count ? ` With ${count} ${count === 1 ? "warning" : "warnings"}.` : "");
      if (this.announcer.textContent !== said) this.announcer.textContent = said;
      this.bar.textContent = said;
      this.bar.className = "bar";
      this.compare();
      this.show("working", this.status.textContent);
    }
    if (chart) this.put("chart", chart);
    if (report) this.put("report", report);
  }

  put(name, html) {
    setBlocks(this.parts[name], html);
    this.parts[name].classList.remove("stale");
  }

  fail(problem) {
    const box = this.study.mark(problem);
    const go = box && button("Go to it", () => box.focus());
    fill(this.problem, element("p", { class: "error" }, element("span", {}, problem.error), go));
    this.bar.textContent = problem.error;
    this.bar.className = "bar failed";
  }

  now() {
    const { headline, grounds, warnings, figures } = this.summary;
    const { draft, profile } = this.study.state;
    return structuredClone({ headline, grounds, warnings, figures, draft, profile: profile?.file });
  }

  pin() {
    this.study.state.pinned = this.now();
    this.study.save();
    this.compare();
  }

  compare() {
    const { state } = this.study;
    const unpin = () => {
      delete state.pinned;
      this.study.save();
      fill(this.pinned);
      this.pinButton.focus();
    };
    fill(this.pinned, state.pinned && comparison(state.pinned, this.now(), button("Unpin", unpin)));
    this.pinned.classList.remove("stale");
  }

  async downloadStudy() {
    const { name, draft, profile } = this.study.state;
    try {
      download(`${name}.toml`, (await post("/api/study-file", { draft })).text);
      const words = ["optimiser", "run", `${name}.toml`, ...(profile ? this.study.logs.profileFlags() : [])];
      const quoted = words.map((word) => (/^[\w.=+:/-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`));
      fill(this.command, hint("Open it on this page another day, or get the same answer in a terminal with:"), element("pre", {}, quoted.join(" ")));
    } catch (error) {
      this.fail(described(error));
    }
  }

  async downloadReport(format) {
    fill(this.command, hint("Writing the report…"));
    try {
      for await (const { content } of events(`/api/results/${this.result}/report${format}`, {})) {
        if (content) download(`${this.study.state.name}-report${format}`, Uint8Array.from(atob(content), (c) => c.charCodeAt(0)));
      }
      fill(this.command);
    } catch (error) {
      fill(this.command, element("p", { class: "error", role: "alert" }, described(error).error));
    }
  }
}
