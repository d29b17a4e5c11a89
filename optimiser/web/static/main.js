// The list of questions, and going between it and a study. The address is #NAME, or #kept/KEY for an opened file.

import { button, dropZone, element, fill } from "./dom.js";
import { described, get, upload } from "./server.js";
import { forget, keep, recall, recallAll } from "./storage.js";
import { Study } from "./study.js";

const main = document.querySelector("main");
const notice = element("p", { class: "error", role: "alert" });
let start, study;

/** What the browser has kept of a study, or else the study as the server gave it. */
const stateOf = (opened) => recall(opened.key) ?? { ...opened, original: structuredClone(opened.draft) };

function card(address, title, text) {
  return element("a", { class: "card", href: `#${address}` }, element("strong", {}, title), element("span", {}, text));
}

async function openFile(file) {
  try {
    const key = await upload(file, start.most_upload_bytes);
    const state = { ...stateOf(await get(`/api/uploads/${key}/study`)), file: file.name };
    if (keep(state)) location.hash = `kept/${state.key}`;
    else await showStudy(state, location.hash);
  } catch (error) {
    notice.textContent = described(error).error;
    notice.scrollIntoView({ block: "nearest" });
  }
}

function showQuestions() {
  const kept = recallAll().filter((state) => state.file);
  const own = kept.map((state) => {
    const remove = () => confirm(`Forget your changes to ${state.file}?`) && (forget(state.key), showQuestions());
    return element(
      "div",
      { class: "kept" },
      card(`kept/${state.key}`, state.draft.settings.title || state.name, `From ${state.file}`),
      button("×", remove, { class: "remove", "aria-label": `Forget ${state.file}` }),
    );
  });
  const questions = Object.entries(start.questions).map(([name, text]) =>
    card(name, element("span", { class: "topic" }, name.replaceAll("-", " ")), text),
  );
  document.title = "optimiser";
  main.className = "questions";
  fill(
    main,
    element("h1", { tabindex: -1 }, "What do you need to know?"),
    element("p", { class: "lead" }, "Choose the nearest question, then put in your own numbers."),
    element("div", { class: "cards" }, questions),
    element("h2", {}, "Your own studies"),
    element(
      "div",
      { class: "cards" },
      start.own && card(start.own.name, start.own.file, "The study that this page was started with"),
      own,
      dropZone("Open a study file", "TOML, YAML or JSON. Choose it, or drop it here.", openFile),
    ),
    notice,
  );
}

/** Unless the user has gone on from `address` in the meantime. */
async function showStudy(state, address, question = "") {
  const form = await get(`/api/forms/${encodeURIComponent(state.draft.kind)}`);
  if (address !== location.hash) return;
  study?.close();
  study = new Study(state, form, start, question);
  main.className = "study";
  fill(main, study.elements);
}

async function route() {
  study?.close();
  notice.textContent = "";
  const address = location.hash;
  const name = address.slice(1);
  try {
    const kept = name.startsWith("kept/") && recall(name.slice("kept/".length));
    if (kept) await showStudy(kept, address);
    else if (!name || name.startsWith("kept/")) showQuestions();
    else await showStudy(stateOf(await get(`/api/studies/${encodeURIComponent(name)}`)), address, start.questions[name]);
  } catch (error) {
    showQuestions();
    notice.textContent = described(error).error;
    main.querySelector("h1").after(notice);
  }
  main.querySelector("h1").focus({ preventScroll: true });
  scrollTo(0, 0);
}

// A file that is dropped beside its target must not replace the page.
for (const name of ["dragover", "drop"]) {
  addEventListener(name, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}

try {
  start = await get("/api/start");
  if (start.own && !location.href.includes("#")) history.replaceState(null, "", `#${start.own.name}`);
  addEventListener("hashchange", route);
  await route();
} catch (error) {
  notice.textContent = described(error).error;
  fill(main, notice);
}
