// Numbers as text, and the page's building blocks. Text only ever enters the page as text nodes.
"use strict";

const REPORT = JSON.parse(document.getElementById("data").textContent);
const TARGETS = { pv: "PV", load: "Load", net: "Net load" };
const PROBLEM = 2;
const MISSING = "–";

function el(tag, attributes, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  node.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes ?? {})) {
    if (key.startsWith("on")) node[key] = value;
    else if (value !== false && value != null) node.setAttribute(key, value);
  }
  node.append(...children.flat(2).filter(Boolean));
  return node;
}

const known = Number.isFinite;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const range = (first, end) => Array.from({ length: Math.max(end - first, 0) }, (_, offset) => first + offset);
const counted = (number, thing) => `${number.toLocaleString("en")} ${thing}${number === 1 ? "" : "s"}`;

function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

function figure(value, decimals, unit) {
  if (!known(value)) return MISSING;
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  const text = (Number(value.toFixed(decimals)) + 0).toLocaleString("en", digits).replace("-", "−");
  return unit ? `${text}\u00a0${unit}` : text;
}

const energy = (kwh, unit) => figure(kwh, Math.abs(kwh) < 1000 ? 1 : 0, unit);
const money = (amount, currency) => figure(amount, Math.abs(amount) < 1000 ? 2 : 0, currency);

function dayText(day, parts) {
  return new Date(`${day}T00:00Z`).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts }).replace(",", "");
}

const shortDay = (day) => dayText(day, { weekday: "short", day: "numeric", month: "short" });
const longDay = (day) => dayText(day, { weekday: "long", day: "numeric", month: "long", year: "numeric" });

// By the reader's clock, so that a report left lying does not call a past day tomorrow.
function dayHeading(day, clock) {
  const { first, end } = daysOf(clock).at(-1);
  const hoursTo = (step) => (clock.start + 60 * clock.step_minutes * step - Date.now() / 1000) / 3600;
  const near = hoursTo(end) <= 0 || hoursTo(first) > 24 ? "" : hoursTo(first) > 0 ? "Tomorrow, " : "Today, ";
  return near + longDay(day);
}

function daysOf(clock) {
  const steps = grouped(range(0, clock.edges.length - 1), (step) => clock.edges[step].slice(0, 10));
  return [...steps].map(([day, own]) => ({ day, first: own[0], end: own.at(-1) + 1 }));
}

// The inverse of `packed` in sites.py.
function unpacked(series) {
  const decode = ([power, text]) => {
    const bytes = new DataView(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
    const numbers = range(0, bytes.byteLength / 2).map((index) => bytes.getInt16(2 * index, true));
    return numbers.map((number) => (number === -32768 ? NaN : Number(`${number}e${power}`)));
  };
  return Object.fromEntries(Object.entries(series).map(([name, row]) => [name, decode(row)]));
}

// Backticks in sunplan's own notes mark commands and views.
const note = (text) =>
  el(
    "p.note",
    null,
    text.split("`").map((part, odd) => (odd % 2 ? el("code", null, part) : part)),
  );
const card = (title, ...content) => el("section.card", null, el("h2", null, title), ...content);
const cardWith = (title, aside, ...content) =>
  el("section.card", null, el("div.heading", null, el("h2", null, title), aside), ...content);
const page = (title, remark, ...content) =>
  el("div.page", null, el("div.title", null, el("h1", null, title), el("p.note", null, remark)), ...content);
const attentionBox = ([level], ...content) =>
  el(`section.attention.${level === PROBLEM ? "problem" : "warning"}`, null, ...content);
const siteLink = (site) => el("a", { href: `#site=${encodeURIComponent(site.id)}` }, site.id);

function tile(label, colour, value, unit, ...remarks) {
  return el(
    `div.tile.${colour}`,
    null,
    el("h2", null, label),
    el("p.value", null, value, " ", el("span.unit", null, value === MISSING ? "" : unit)),
    remarks.filter(Boolean).map((remark) => el("p.note", null, remark)),
  );
}

function badge([level, label, detail]) {
  const [kind, sign] = level === PROBLEM ? ["problem", "●"] : ["warning", "▲"];
  return el(`span.badge.${kind}`, { title: detail }, el("span", { role: "img", "aria-label": kind }, sign), " ", label);
}

function table({ head, rows, notes, lead, text_columns: texts, bars }) {
  const cell = (tag, text, column, bar) =>
    el(column < texts ? tag : `${tag}.number`, null, known(bar) && el("span.bar", { style: `--share: ${bar}` }), text);
  const lines = rows.map((row, line) =>
    el(
      "tr",
      null,
      row.map((text, column) => cell("td", text, column, column === texts ? bars[line] : null)),
    ),
  );
  const heading = el(
    "tr",
    null,
    head.map((text, column) => cell("th", text, column)),
  );
  const grid = el("table", null, el("thead", null, heading), el("tbody", null, lines));
  const remarks = notes.map(note);
  return el(
    "div.table",
    null,
    lead && el("p.lead", null, lead),
    rows.length > 0 && el("div.scroll", { tabindex: 0 }, grid),
    notes.length > 3 ? el("details", null, el("summary", null, "Assumptions"), remarks) : remarks,
  );
}

function studies({ backtest, sizing }) {
  return [
    backtest.length > 0 && card("Latest backtest", el("div.pair", null, backtest.map(table))),
    sizing.length > 0 && card("Latest sizing", sizing.map(table)),
  ];
}
