// Making elements. Text only ever goes in as text; `setBlocks` alone takes HTML, which the server has escaped.

let count = 0;
export const newId = () => `id-${++count}`;

export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) made.addEventListener(name.slice(2), value);
    else if (value === true) made.setAttribute(name, "");
    else if (value || value === 0) made.setAttribute(name, value);
  }
  fill(made, ...children);
  return made;
}

/** Children may be nested in arrays, and those that are false, null or empty are skipped. */
export function fill(parent, ...children) {
  parent.replaceChildren(...children.flat(Infinity).filter(Boolean));
}

export function setBlocks(parent, html) {
  parent.innerHTML = html ?? "";
}

export const button = (text, onclick, attributes = {}) =>
  element("button", { type: "button", onclick, ...attributes }, text);

export const fold = (title, ...children) => element("details", {}, element("summary", {}, title), children);

export const hint = (text) => element("p", { class: "hint" }, text);

export const words = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");

export function table(headings, rows) {
  const cell = (text, place) => element("td", { "data-label": headings[place] }, text);
  const head = element("thead", {}, element("tr", {}, headings.map((text) => element("th", {}, text))));
  const body = element("tbody", {}, rows.map((row) => element("tr", {}, row.map(cell))));
  return element("div", { class: "table" }, element("table", {}, head, body));
}

/** `options` are [value, text] pairs. */
export function select(options, value, onchange, attributes = {}) {
  const made = element("select", attributes, options.map(([own, text]) => new Option(text, own)));
  made.value = value;
  made.addEventListener("change", () => onchange(made.value));
  return made;
}

export function textBox(value, oninput, attributes = {}) {
  const made = element("input", { autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });
  made.value = value ?? "";
  made.addEventListener("input", () => oninput(made.value));
  return made;
}

/** A button that chooses a file, on which one can also be dropped. */
export function dropZone(title, help, onfile) {
  const input = element("input", { type: "file", class: "unseen" });
  const zone = element("label", { class: "drop" }, input, element("strong", {}, title), element("span", {}, help));
  input.addEventListener("change", () => {
    if (input.files.length) onfile(input.files[0]);
    input.value = "";
  });
  zone.addEventListener("dragover", () => zone.classList.add("over"));
  zone.addEventListener("dragleave", () => zone.classList.remove("over"));
  zone.addEventListener("drop", (event) => {
    zone.classList.remove("over");
    if (event.dataTransfer.files.length) onfile(event.dataTransfer.files[0]);
  });
  return zone;
}

export function download(name, content) {
  const address = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  element("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
