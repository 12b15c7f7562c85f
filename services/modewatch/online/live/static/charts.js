
// Charts that share a time axis and a cursor, which the pointer or the arrow keys move.

const CURSOR_KEYS = { ArrowLeft: -0.005, ArrowRight: 0.005, PageUp: -0.1, PageDown: 0.1, Home: -1, End: 1 };

/**
 * It shows { view, timeline, palette, panels, marker }. A panel is { name, series, tag }, with a series as
 * drawSeries takes it. `marker` is the time of an alarm.
 */
class Charts {
  constructor(node) {
    this.node = Object.assign(node, { tabIndex: 0, role: "group", ariaLabel: "Charts. The arrow keys read values." });
    this.axis = element("canvas", { className: "axis", ariaHidden: true });
    this.modes = element("canvas", { className: "modes", role: "img", ariaLabel: "The modes over time" });
    [this.legend, this.moment, this.figures, this.line] = ["legend", "moment", "figures", "cursor"]
      .map((className) => element("div", { className }));
    const key = element("div", { className: "key" }, this.legend, this.moment);
    node.append(this.axis, this.modes, key, this.figures, this.line);
    this.share = null;
    node.onpointermove = node.onpointerdown = ({ clientX }) => {
      const { left, width } = node.getBoundingClientRect();
      this.point((clientX - left - GUTTER) / (width - GUTTER));
    };
    node.onpointerleave = ({ pointerType }) => pointerType === "mouse" && this.point(null);
    node.onblur = () => this.point(null);
    node.onkeydown = (event) => {
      if (!(event.key in CURSOR_KEYS)) return;
      event.preventDefault();
      this.point((this.share ?? 1) + CURSOR_KEYS[event.key]);
    };
    new ResizeObserver(() => this.shown && node.clientWidth !== this.width && this.show(this.shown)).observe(node);
  }

  show(shown) {
    const { view, timeline, palette, panels, marker } = (this.shown = shown);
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
    if (!(this.width = this.node.clientWidth)) return;
    drawTimeAxis(this.axis, view);
    if (timeline) drawModes(this.modes, view, timeline, palette);
    panels.forEach(({ series }, place) => drawSeries(this.figures.children[place].lastChild, view, series, (chart) => {
      if (timeline) tintByMode(chart, view, timeline, palette);
      chart.pen.fillStyle = chart.color("critical");
      if (marker !== undefined) chart.pen.fillRect(Math.round(chart.x(marker)) - 1, 0, 2, chart.height);
    }));
    this.point(this.share);
  }

  /** With no cursor, the captions give the newest values, or those at the marker. */
  point(share) {
    this.share = share === null ? null : Math.min(Math.max(share, 0), 1);
    this.line.hidden = this.share === null;
    if (!this.shown) return;
    const { view, timeline, panels, marker } = this.shown;
    const time = this.share === null ? marker ?? view.to : view.from + this.share * (view.to - view.from);
    this.line.style.left = `${GUTTER + this.share * (this.width - GUTTER - 1)}px`;
    const stay = timeline ? firstAfter(timeline.starts, time) - 1 : -1;
    const mode = stay >= 0 && time <= timeline.ends[stay] ? timeline.modes[stay] ?? "undecided" : "not watched";
    const moment = `${showTime(time, (view.to - view.from) / 500)}${timeline ? `, ${mode}` : ""}`;
    setText(this.moment, this.share === null ? "" : moment);
    panels.forEach(({ series }, place) => {
      setText(this.figures.children[place].querySelector(".muted"), valuesAt(series, time));
    });
  }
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
