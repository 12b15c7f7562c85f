
// Marking a stretch on the charts, and giving it a name.

const MOST_STRETCHES = 1000;

/** The line above some charts: what is marked, and what can be done with it. */
class StretchBar {
  constructor(node, charts) {
    Object.assign(this, { node, charts });
    charts.onenter = () => setting.can_act && this.name();
  }

  /** `subject` is { key, asset, newest, names, zoom }. What is marked is dropped when its `key` changes. */
  show(subject) {
    const isNew = subject.key !== this.subject?.key;
    this.subject = subject;
    this.node.hidden = !setting.has_store || !(setting.can_act || subject.zoom);
    this.charts.onmark = this.node.hidden ? null : () => this.draw();
    this.charts.node.ariaLabel = `Charts. The arrow keys read values${this.node.hidden ? "" : ", and with Shift mark a stretch"}.`;
    if (isNew) this.charts.mark(null);
    this.draw();
  }

  draw() {
    const { stretch, shown } = this.charts;
    const button = (text, onclick, className = "") => element("button", { onclick, className }, text);
    const hint = `Drag over a stretch to ${setting.can_act ? "name it" : "zoom in"}, or hold Shift with the arrow keys.`;
    fill(this.node, [stretch, this.subject.key], () => (stretch ? [
      element("span", {}, showStretch(stretch, (shown.view.to - shown.view.from) / 500)),
      setting.can_act && button("Name it", () => this.name(), "primary"),
      this.subject.zoom && button("Zoom in", () => {
        this.charts.mark(null);
        this.subject.zoom(stretch);
      }),
      button("Clear", () => this.charts.mark(null)),
    ] : muted(hint)));
  }

  name() {
    const { asset, newest, names } = this.subject;
    const [start, end] = this.charts.stretch;
    nameStretch(asset, [start, start < newest ? Math.min(end, newest) : end], names, () => this.charts.mark(null));
  }
}

function showStretch([start, end], step = (end - start) / 50 || 1) {
  const [from, to] = [showTime(start, step), showTime(end, step)];
  const day = /^\d{4}-\d\d-\d\d /.exec(from)?.[0] ?? "";
  return `${from} to ${to.replace(day, "")} (${showDuration(end - start)})`;
}

/** An asset's page at a stretch, with as much again on each side. */
function aroundStretch(asset, [start, end], least = 10) {
  const room = Math.ceil(Math.max(end - start, least));
  return { asset, span: 3 * room, to: Math.ceil((start + end) / 2 + 1.5 * room) };
}

function nameField(names, value = "") {
  const input = element("input", { name: "mode", value, required: true, maxLength: 200, autocomplete: "off", autocapitalize: "none" });
  input.setAttribute("list", "mode-names");
  const offered = element("datalist", { id: "mode-names" }, ...names.map((name) => element("option", { value: name })));
  return [field("What the machine was doing (a mode, or a new name)", input), offered];
}

/** A time that is left as it was shown keeps all its digits. */
function timeField(label, name, time, step) {
  const clock = new Clock(time, step, ZONE);
  const shown = clock.dated ? { type: "datetime-local", value: clock.show(time, Math.max(step, 0.001)).replace(" ", "T") } : { type: "number", value: time.toFixed(3) };
  const input = element("input", { name, required: true, step: step < 1 || !clock.dated ? 0.001 : 1, ...shown });
  const first = input.value;
  const read = () => (input.value === first ? time : clock.dated ? new Date(input.value) / 1000 : Number(input.value));
  return { node: field(clock.dated ? label : `${label}, in seconds`, input), read };
}

function nameStretch(asset, [start, end], names = [], done = null) {
  const step = (end - start) / 50 || 1;
  const ends = [timeField("From", "start", start, step), timeField("To", "end", end, step)];
  showDialog("label", asset, [...nameField(names), ...ends.map(({ node }) => node)], ({ mode }) => (
    [{ asset, mode, stretches: [ends.map(({ read }) => read())] }]
  ), done);
}

function nameGroup({ unnamed, named }, names) {
  const assets = Object.entries(unnamed);
  const requests = ({ mode }) => assets.flatMap(([asset, all]) => Array.from(
    { length: Math.ceil(all.length / MOST_STRETCHES) },
    (_, part) => ({ asset, mode, stretches: all.slice(part * MOST_STRETCHES, (part + 1) * MOST_STRETCHES) }),
  ));
  const subject = `${counted(Object.values(unnamed).flat().length, "stretch", "stretches")} on ${listed(Object.keys(unnamed))}`;
  showDialog("label", subject, nameField(names, named ?? ""), requests);
}
