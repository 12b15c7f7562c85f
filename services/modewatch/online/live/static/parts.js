
// The small parts that every view is made of.

const ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
const PATIENCE_MS = 10_000;
const FOCUSABLE = "a, button, select, input, [tabindex]";
const byId = (id) => document.getElementById(id);
const filledWith = new WeakMap();

/** What the server last said of itself and of the reader. */
const setting = { now: Date.now() / 1000, can_act: false, has_store: false };

/** An answer that says why a request was not granted. */
class Refusal extends Error {
  constructor(status, why) {
    super(why.charAt(0).toUpperCase() + why.slice(1) + (/[.?]$/.test(why) ? "" : "."));
    this.status = status;
  }
}

function withQuery(route, query) {
  const given = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  return `${route}?${new URLSearchParams(given)}`;
}

async function ask(route, query = {}, { patience = PATIENCE_MS, method = "GET", body } = {}) {
  const response = await fetch(withQuery(route, query), {
    method,
    body: body && JSON.stringify(body),
    headers: { "X-Requested-With": "page", ...(body && { "Content-Type": "application/json" }) },
    signal: AbortSignal.timeout(patience),
  });
  const answer = await response.json();
  if (!response.ok) throw new Refusal(response.status, answer.error);
  return answer;
}

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Rebuilds a node only when `data` changes, so that its text can be selected. The focus stays where it was. */
function fill(node, data, build) {
  const key = JSON.stringify([data, setting.can_act]);
  if (filledWith.get(node) === key) return;
  filledWith.set(node, key);
  const focused = document.activeElement;
  const place = [...node.querySelectorAll(FOCUSABLE)].indexOf(focused);
  node.replaceChildren(...[build(data)].flat(2).filter(Boolean));
  if (place < 0) return;
  const after = [...node.querySelectorAll(FOCUSABLE)];
  const same = after.find((each) => each.textContent === focused.textContent && each.href === focused.href);
  (same ?? after[Math.min(place, after.length - 1)])?.focus({ preventScroll: true });
}

const showCount = (number) => number.toLocaleString("en-US");
const counted = (count, one, many = `${one}s`) => `${showCount(count)} ${count === 1 ? one : many}`;
const listed = (names, most = 4) => new Intl.ListFormat("en-GB").format(
  names.length > most + 1 ? [...names.slice(0, most), `${showCount(names.length - most)} more`] : names,
);
const muted = (...text) => element("span", { className: "muted" }, ...text);
const pill = (status) => element("span", { className: `pill ${status.split(" ")[0]}` }, status);
const remark = (...text) => element("p", { className: "muted" }, ...text);
const emptyNote = (...text) => element("p", { className: "muted empty" }, ...text);
const card = (title, ...parts) => element("section", { className: "card" }, element("h2", {}, title), ...parts);

/** Never 100% or 0% unless it is. */
function showShare(share) {
  if (share === null) return "–";
  const percent = share > 1e-9 && share < 1 - 1e-9 ? Math.min(Math.max(100 * share, 0.1), 99.9) : 100 * share;
  return `${Number(percent.toFixed(1))}%`;
}

function showAge(seconds) {
  if (seconds === null) return "no data";
  if (seconds < 1) return "< 1 s";
  const [, size, unit] = DURATION_UNITS.find(([least]) => seconds >= least);
  return `${showCount(Math.floor(seconds / size))} ${unit}`;
}

/** The date is left out for today only. */
function showTime(time, step = 1) {
  const clock = new Clock(time, step, ZONE);
  return clock.dated ? clock.show(time).replace(clock.show(setting.now).slice(0, 11), "") : clock.show(time);
}

/** The value of a datetime-local input. */
function localValue(time) {
  return new Clock(setting.now, 1, ZONE).show(time).slice(0, 16).replace(" ", "T");
}

function facts(pairs) {
  return pairs.filter((pair) => pair?.[1]).map(([name, value]) => element(
    "div", {}, element("dt", {}, name), element("dd", {}, value),
  ));
}

/** Columns are [heading, the cell of a row, class]. On a phone each row of a `stacked` table is a block. */
function table(columns, rows, className = "") {
  const head = columns.map(([name, , kind = ""]) => element("th", { scope: "col", className: kind }, name));
  const body = rows.map((row) => element("tr", {}, ...columns.map(([name, cell, kind = ""]) => {
    const node = element("td", { className: kind }, ...[cell(row)].flat().filter((part) => part || part === 0));
    node.dataset.name = typeof name === "string" ? name : name.textContent;
    return node;
  })));
  return element(
    "table", { className: `listing ${className}` },
    element("thead", {}, element("tr", {}, ...head)), element("tbody", {}, ...body),
  );
}

function choice(label, options, value, onchange) {
  const nodes = options.map(([key, text]) => element("option", { value: key, selected: `${key}` === `${value}` }, text));
  return element("select", { ariaLabel: label, onchange: ({ target }) => onchange?.(target.value) }, ...nodes);
}

function lineItems(lines) {
  const step = lines.some(({ time }) => time % 1) ? 0.1 : 1;
  return lines.map(({ time, kind, text, alarm_id: alarm }) => element(
    "li", {},
    muted(showTime(time, step)),
    element("span", { className: `kind ${kind === "cleared" ? "good" : kind}` }, kind),
    alarm && kind !== "info" && setting.has_store ? link({ alarm }, text) : element("span", {}, text),
  ));
}
