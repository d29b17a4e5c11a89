// Boxes for the fields that the server describes. They edit the draft in place, and then call `changed`.
// A `path` is a function, because the names and the places of entries change as the user works.

import { button, element, fill, fold, newId, select, textBox, words } from "./dom.js";

const PART_LABELS = { scv: "Variability (scv)" };
const UNITS = { time: "s, min, h, d", rate: "/s, /min, /h", share: "%" };
const paths = new WeakMap();

/** Marks `node` as the place for errors about `path`. */
export function located(node, path) {
  node.classList.add("located");
  paths.set(node, path);
  return node;
}

export function clearError(form) {
  form.querySelector("#field-error")?.remove();
  for (const box of form.querySelectorAll("[aria-invalid]")) {
    box.removeAttribute("aria-invalid");
    box.removeAttribute("aria-errormessage");
  }
}

/** Beside the field, or else the nearest thing that holds it. Returns that thing's first control. */
export function showError(form, { field, message, error }) {
  const places = [...form.querySelectorAll(".located")].map((node) => ({ node, path: paths.get(node)() }));
  const holding = places.filter(({ path }) => path && `${field}.`.startsWith(`${path}.`));
  const nearest = holding.sort((one, other) => other.path.length - one.path.length)[0];
  if (!nearest) return null;
  const text = nearest.path === field ? `${nearest.node.dataset.name ?? "This"} ${message}` : error;
  const note = element("p", { class: "error", id: "field-error" }, text);
  const help = nearest.node.querySelector(":scope > .hint");
  if (help) help.before(note);
  else nearest.node.append(note);
  for (let node = note; (node = node.parentElement.closest("details")); ) node.open = true;
  const box = ["input", "select", "button"].map((tag) => nearest.node.querySelector(tag)).find(Boolean);
  if (nearest.node.matches(".field, .row")) {
    box.setAttribute("aria-invalid", "true");
    box.setAttribute("aria-errormessage", note.id);
  }
  return box;
}

/** Says how a time or a rate that has no unit is read: 200 calls are easily taken for 200 a second. */
export function noteBareNumbers(section, unit) {
  for (const note of section.querySelectorAll(".bare")) note.remove();
  for (const box of section.querySelectorAll(":is([data-dimension=time], [data-dimension=rate]) > input")) {
    const text = box.value.trim();
    if (!/^[\d.,]*\d$/.test(text)) continue;
    const read = box.parentElement.dataset.dimension === "rate" ? `${text}/${unit}` : `${text} ${unit}`;
    box.after(element("p", { class: "hint bare" }, `With no unit, this is ${read}.`));
  }
}

/** Those that are needed or in use come first, and with `folding` the rest are folded away. */
export function tableFields(form, values, path, changed, folding = true) {
  const unknown = Object.keys(values).filter((name) => !form.some((field) => field.name === name));
  const all = [...form, ...unknown.map((name) => ({ name, label: name, shape: "value", choices: [], fields: [] }))];
  const drawn = (field) => anyField(field, values, () => [path(), field.name].filter(Boolean).join("."), changed);
  const common = all.filter((field) => !folding || field.required || Object.hasOwn(values, field.name));
  const rest = all.filter((field) => !common.includes(field));
  return [
    element("div", { class: "fields" }, common.map(drawn)),
    rest.length > 0 && fold(`More fields (${rest.length})`, element("div", { class: "fields" }, rest.map(drawn))),
  ];
}

export function anyField(field, values, path, changed) {
  const value = values[field.name];
  if (field.shape === "text" || (typeof value === "string" && value)) return valueField(field, values, path, changed);
  if (field.shape === "value") return (value ? partsField : valueField)(field, values, path, changed);
  const isList = field.shape !== "table";
  const own = value || (isList ? [] : {});
  const stored = () => {
    values[field.name] = own;
    changed();
  };
  const inside = isList ? entries(field, own, path, stored) : tableFields(field.fields, own, path, stored, false);
  return group(field, path, "group", inside);
}

function group(field, path, kind, ...children) {
  const legend = element("legend", {}, field.label);
  const help = field.help && element("p", { class: "hint" }, helpFor(field));
  const order = kind === "group" ? [help, children] : [children, help];
  return located(element("fieldset", { class: kind, "data-name": field.label }, legend, order), path);
}

/** The study's own remark on a field comes before what the model says of it. That on a choice is of one option. */
const helpFor = ({ remark, help, choices }) => {
  const adds = remark && !choices.length && !help.toLowerCase().includes(remark);
  return adds ? [element("span", { class: "remark" }, remark), help] : help;
};

export function labelled(label, control, help, units) {
  const note = help && element("p", { class: "hint", id: newId() }, help);
  control.id = newId();
  if (note) control.setAttribute("aria-describedby", note.id);
  const name = element("label", { for: control.id }, label);
  const heading = element("div", { class: "name" }, name, units && element("span", {}, units));
  return element("div", { class: "field", "data-name": label }, heading, control, note);
}

function valueField(field, values, path, changed) {
  const value = values[field.name] ?? "";
  const store = (text) => {
    values[field.name] = text;
    changed();
  };
  const choices = [...new Set([...(field.required ? [] : [""]), ...field.choices, value])];
  const said = { "": field.required ? "Choose…" : "Default", true: "Yes", false: "No" };
  const control = field.choices.length
    ? select(choices.map((choice) => [choice, said[choice] ?? choice]), value, store)
    : textBox(value, store, { placeholder: field.example && `e.g. ${field.example}` });
  const made = located(labelled(field.label, control, helpFor(field), UNITS[field.dimension]), path);
  if (field.dimension) made.dataset.dimension = field.dimension;
  made.classList.toggle("long", field.shape === "text" ? field.name === "title" : (value || field.example)?.length > 20);
  return made;
}

/** A value that is written as a table, such as a mean with its scv, has a box for each part. */
function partsField(field, values, path, changed) {
  const parts = values[field.name];
  const form = Object.keys(parts).map((name) => {
    return { name, label: PART_LABELS[name] ?? words(name), shape: "value", choices: [], fields: [] };
  });
  const simplify = () => {
    values[field.name] = typeof parts.mean === "string" ? parts.mean : "";
    const single = valueField(field, values, path, changed);
    made.replaceWith(single);
    single.querySelector("input, select").focus();
    changed();
  };
  const plain = button("Use one value", simplify, { class: "link", "aria-label": `Use one value for ${field.label}` });
  const made = group(field, path, "parts", tableFields(form, parts, path, changed, false), plain);
  return made;
}

function entries(field, list, path, changed) {
  const isNamed = field.shape === "named";
  const noun = field.label.replace(/(?<=ss)es$|s$/, "");
  const drawEntry = (entry, remove) => {
    const place = list.indexOf(entry) + 1;
    const own = () => `${path()}.${isNamed ? entry[0].trim() : place}`;
    const rename = (text) => {
      entry[0] = text;
      changed();
    };
    const made = element(
      "fieldset",
      { class: "entry" },
      element("legend", {}, `${noun} ${place}`),
      isNamed && labelled("Name", textBox(entry[0], rename)),
      tableFields(field.fields, isNamed ? entry[1] : entry, own, changed),
      remove(`${noun} ${place}`),
    );
    return located(made, own);
  };
  const create = () => (isNamed ? [`${noun.toLowerCase()}_${list.length + 1}`, {}] : {});
  return editableList(list, { noun: noun.toLowerCase(), drawEntry, create, changed });
}

/** `drawEntry` is given an entry, a function that makes its Remove button from a name for it, and its place. */
export function editableList(list, { noun, drawEntry, create, changed }) {
  const rows = element("div", { class: "rows" });
  const draw = () => {
    const drawn = list.map((entry, place) => {
      const remove = () => {
        list.splice(place, 1);
        draw();
        add.focus();
        changed();
      };
      return drawEntry(entry, (name) => button("×", remove, { class: "remove", "aria-label": `Remove ${name}` }), place);
    });
    fill(rows, drawn);
  };
  const add = button(`Add ${noun}`, () => {
    list.push(create());
    draw();
    rows.lastChild.querySelector("input, select, button").focus();
    changed();
  });
  add.classList.add("add");
  draw();
  return [rows, add];
}
