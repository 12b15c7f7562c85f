
// Charts that share a time axis and a cursor, which the pointer or the arrow keys move.

const CURSOR_KEYS = { ArrowLeft: -0.005, ArrowRight: 0.005, PageUp: -0.1, PageDown: 0.1, Home: -1, End: 1 };
const DRAG_PIXELS = 6;

/**
 * It shows { view, timeline, named, palette, panels, marker }. A panel is { name, series, tag }, with a series as
 * drawSeries takes it. `named` is a timeline of labels, and `marker` the time of an alarm.
 * With `onmark`, a drag, or Shift with the arrow keys, marks a `stretch`: its start and its end.
 */
class Charts {
  constructor(node) {
    this.node = Object.assign(node, { tabIndex: 0, role: "group", ariaLabel: "Charts. The arrow keys read values." });
    this.axis = element("canvas", { className: "axis", ariaHidden: true });
    this.modes = element("canvas", { className: "modes", role: "img", ariaLabel: "The modes over time" });
    this.named = element("canvas", { className: "named", role: "img", ariaLabel: "The stretches that have been named" });
    [this.legend, this.moment, this.figures, this.line, this.band] = ["legend", "moment", "figures", "cursor", "stretch"]
      .map((className) => element("div", { className }));
    const key = element("div", { className: "key" }, this.legend, this.moment);
    node.append(this.axis, this.modes, this.named, key, this.figures, this.line, this.band);
    this.share = this.stretch = this.drag = null;
    node.onpointermove = node.onpointerdown = (event) => this.follow(event);
    node.onpointerup = () => this.drag && this.endDrag(this.drag.isOn ? this.stretch : null);
    // The browser takes a touch over once it turns out to scroll the page.
    node.onpointercancel = () => this.drag && this.endDrag(this.drag.before);
    node.onpointerleave = ({ pointerType }) => pointerType === "mouse" && this.point(null);
    node.onblur = () => this.point(null);
    node.onkeydown = (event) => this.press(event);
    new ResizeObserver(() => this.shown && node.clientWidth !== this.width && this.show(this.shown)).observe(node);
  }

  follow({ type, button, clientX, pointerId }) {
    const { left, width } = this.node.getBoundingClientRect();
    this.point((clientX - left - GUTTER) / (width - GUTTER));
    if (!this.onmark || !this.shown) return;
    if (type === "pointerdown" && !button) {
      this.drag = { clientX, time: this.timeAt(this.share), before: this.stretch };
      this.node.setPointerCapture(pointerId);
    } else if (this.drag && (this.drag.isOn ||= Math.abs(clientX - this.drag.clientX) > DRAG_PIXELS)) {
      this.mark([this.drag.time, this.timeAt(this.share)]);
    }
  }

  endDrag(stretch) {
    this.drag = null;
    this.mark(stretch);
  }

  press(event) {
    if (event.key === "Escape" && this.onmark) this.mark(null);
    if (event.key === "Enter" && this.stretch && this.onenter) {
      event.preventDefault();
      this.onenter();
    }
    if (!(event.key in CURSOR_KEYS) || !this.shown) return;
    event.preventDefault();
    const from = this.share ?? 1;
    this.point(from + CURSOR_KEYS[event.key]);
    this.anchor = event.shiftKey && this.onmark ? (this.stretch && this.anchor) ?? this.timeAt(from) : null;
    if (this.anchor !== null) this.mark([this.anchor, this.timeAt(this.share)]);
  }

  timeAt(share) {
    return this.shown.view.from + share * (this.shown.view.to - this.shown.view.from);
  }

  mark(ends) {
    this.stretch = ends && ends[0] !== ends[1] ? ends.toSorted((a, b) => a - b) : null;
    this.drawStretch();
    this.onmark?.();
  }

  drawStretch() {
    this.band.hidden = !this.stretch || !this.shown;
    if (this.band.hidden) return;
    const { from, to } = this.shown.view;
    const [left, right] = this.stretch.map((time) => Math.min(Math.max((time - from) / (to - from), 0), 1) * (this.width - GUTTER));
    Object.assign(this.band.style, { left: `${GUTTER + left}px`, width: `${right - left}px` });
  }

  show(shown) {
    const { view, timeline, named, palette, panels, marker } = (this.shown = shown);
    fill(this.figures, panels.map(({ name, tag }) => [name, tag]), (names) => names.map(([name, tag]) => element(
      "figure", {},
      element("figcaption", {}, element("b", {}, name, tag ? pill(tag) : ""), muted()),
      element("canvas", { role: "img", ariaLabel: `${name} over time` }),
    )));
    const modes = [...new Set(timeline?.modes)].sort().map((mode) => [mode ?? "undecided", modeColor(mode, palette)]);
    fill(this.legend, modes, () => modes.map(([mode, color]) => element(
      "span", {}, element("span", { className: `swatch ${color}` }), mode,
    )));
    this.modes.hidden = !timeline;
    this.named.hidden = !named?.starts.length;
    if (!(this.width = this.node.clientWidth)) return;
    drawTimeAxis(this.axis, view);
    if (timeline) drawModes(this.modes, view, timeline, palette);
    if (!this.named.hidden) drawNamed(this.named, view, named);
    this.drawStretch();
    panels.forEach(({ series }, place) => drawSeries(this.figures.children[place].lastChild, view, series, (chart) => {
      if (timeline) tintByMode(chart, view, timeline, palette);
      chart.pen.fillStyle = chart.color("critical");
      if (marker !== undefined) chart.pen.fillRect(Math.round(chart.x(marker)) - 1, 0, 2, chart.height);
    }));
    this.point(this.share);
  }

  /** With no cursor, the captions give the newest values, or those at `rest` or the marker. */
  point(share) {
    this.share = share === null ? null : Math.min(Math.max(share, 0), 1);
    this.line.hidden = this.share === null;
    if (!this.shown) return;
    const { view, timeline, named, panels, marker, rest = marker } = this.shown;
    const time = this.share === null ? rest ?? view.to : this.timeAt(this.share);
    this.line.style.left = `${GUTTER + this.share * (this.width - GUTTER - 1)}px`;
    const [mode, name] = [timeline && (modeAt(timeline, time) ?? "not watched"), named && modeAt(named, time)];
    const moment = [showTime(time, (view.to - view.from) / 500), mode, name && `named ${name}`];
    setText(this.moment, this.share === null ? "" : moment.filter(Boolean).join(", "));
    panels.forEach(({ series }, place) => {
      setText(this.figures.children[place].querySelector(".muted"), valuesAt(series, time));
    });
  }
}

function modeAt({ starts, ends, modes }, time) {
  const stay = firstAfter(starts, time) - 1;
  return stay >= 0 && time <= ends[stay] ? modes[stay] ?? "undecided" : null;
}

function drawNamed(canvas, view, { starts, ends, modes }) {
  const { pen, width, height, x, color } = prepare(canvas, view);
  pen.fillStyle = color("muted");
  pen.fillText("named", 20, height / 2);
  starts.forEach((start, i) => {
    const left = Math.max(x(start), GUTTER);
    const size = Math.max(Math.min(x(ends[i]), width) - left, 2);
    pen.fillStyle = color("accent");
    pen.fillRect(left, 0, size, height);
    pen.fillStyle = color("card");
    if (pen.measureText(modes[i]).width < size - 8) pen.fillText(modes[i], left + 4, height / 2 + 0.5);
  });
}

function valuesAt({ times, low, high = low, bandLow, bandHigh, others = [] }, time) {
  const at = firstAfter(times, time + 1e-6) - 1;
  const parts = [showNumber(low[at] === null ? null : (low[at] + high[at]) / 2)];
  if (Number.isFinite(bandLow?.[at])) parts.push(`(${showNumber(bandLow[at])} to ${showNumber(bandHigh[at])})`);
  for (const other of others) {
    const near = firstAfter(other.times, time + 1e-6) - 1;
    const isCurrent = other.times[near] >= times[at] - 1e-6 && Number.isFinite(other.low[near]);
    if (isCurrent) parts.push(`· ${other.name} ${showNumber(other.low[near])}`);
  }
  return parts.join(" ");
}

function timeView(from, to) {
  return { from, to, clock: new Clock(to, 0.1, ZONE) };
}

function expectedLine(times, values) {
  return values?.some(Number.isFinite) ? [{ name: "expected", times, low: values, color: "expected", isSparse: true }] : [];
}
