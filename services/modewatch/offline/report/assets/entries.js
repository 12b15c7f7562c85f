// The list of events and alarms, a page at a time.

const PAGE_ROWS = 12;
const ROUTINE = "Mode change";
const NOTABLE = "All but mode changes";

class EntryList {
  constructor(section, data, choose) {
    Object.assign(this, { section, data, choose, first: 0 });
    const counts = new Map();
    for (const { kind } of data.entries) counts.set(kind, (counts.get(kind) ?? 0) + 1);
    this.kind = section.querySelector("#kind");
    this.kind.append(
      element("option", { value: "" }, "All kinds"),
      ...[...counts].map(([kind, count]) => element("option", { value: kind }, `${kind} (${showNumber(count)})`)),
    );
    // Among thousands of switches, the few rows that matter would never be found.
    if (counts.size > 1 && counts.get(ROUTINE) > 4 * PAGE_ROWS) {
      this.kind.options.add(element("option", { value: NOTABLE, selected: true }, NOTABLE), 1);
    }
    this.kind.addEventListener("change", () => this.turnTo(0));
    section.querySelector("#previous").addEventListener("click", () => this.turnTo(this.first - PAGE_ROWS));
    section.querySelector("#next").addEventListener("click", () => this.turnTo(this.first + PAGE_ROWS));
    this.turnTo(0);
  }

  turnTo(first) {
    const chosen = this.kind.value;
    const entries = this.data.entries.filter(({ kind }) => (chosen === NOTABLE ? kind !== ROUTINE : !chosen || kind === chosen));
    const page = entries.slice(first, first + PAGE_ROWS);
    const [from, to, all] = [first + 1, first + page.length, entries.length].map((count) => showNumber(count, 9));
    this.first = first;
    this.section.querySelector("tbody").replaceChildren(...page.map((entry) => this.row(entry)));
    this.section.querySelector("#position").textContent = page.length ? `${from} to ${to} of ${all}` : "none";
    this.section.querySelector("#previous").disabled = first === 0;
    this.section.querySelector("#next").disabled = first + PAGE_ROWS >= entries.length;
  }

  row(entry) {
    const choose = () => this.choose(entry);
    return element(
      "tr", { tabIndex: 0, onclick: choose, onkeydown: (event) => event.key === "Enter" && choose() },
      element("td", { className: "whole" }, this.data.clock.show(entry.from)),
      element("td", { className: "whole" }, element("span", { className: `swatch ${entry.color}` }), entry.kind),
      element("td", {}, entry.what),
      element("td", { className: "muted" }, entry.detail),
    );
  }
}
