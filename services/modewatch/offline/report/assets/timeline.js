// The stack of charts on one time axis, with its zoom and its cursor.

const FEWEST_SAMPLES = 10;
const DRAG_PIXELS = 4;

class Timeline {
  constructor(section, data) {
    Object.assign(this, { section, data, view: { from: data.start, to: data.end, clock: data.clock } });
    this.lanes = lanesOf(section, data);
    this.cursor = section.querySelector("#cursor");
    this.listenToButtons();
    this.listenToPointer();
    new ResizeObserver(() => this.draw()).observe(section);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
  }

  show(from, to) {
    const { start, end, period } = this.data;
    const span = Math.min(Math.max(to - from, FEWEST_SAMPLES * period), end - start);
    this.view.from = Math.max(Math.min((from + to - span) / 2, end - span), start);
    this.view.to = this.view.from + span;
    this.draw();
  }

  /** Scales the view about its middle, and moves it by a share of its length. */
  move(scale, shift = 0) {
    const { from, to } = this.view;
    const middle = (from + to) / 2 + shift * (to - from);
    this.show(middle - (scale * (to - from)) / 2, middle + (scale * (to - from)) / 2);
  }

  draw() {
    for (const lane of this.lanes) lane.draw(lane.canvas, this.view);
  }

  listenToButtons() {
    const actions = [
      ["earlier", "ArrowLeft", () => this.move(1, -0.5)],
      ["later", "ArrowRight", () => this.move(1, 0.5)],
      ["closer", "+", () => this.move(1 / 3)],
      ["further", "-", () => this.move(3)],
      ["everything", "0", () => this.show(this.data.start, this.data.end)],
    ];
    for (const [id, key, act] of actions) {
      document.getElementById(id).addEventListener("click", act);
      this.section.addEventListener("keydown", (event) => event.key === key && !event.ctrlKey && act());
    }
  }

  listenToPointer() {
    let pressedAt = null;
    for (const { canvas } of this.lanes) {
      canvas.addEventListener("pointerdown", (event) => {
        if (event.button) return;
        pressedAt = event.clientX;
        canvas.setPointerCapture(event.pointerId);
      });
      canvas.addEventListener("pointermove", (event) => this.point(pressedAt ?? event.clientX, event.clientX));
      canvas.addEventListener("pointerup", (event) => {
        const [left, right] = [pressedAt ?? event.clientX, event.clientX].sort((a, b) => a - b);
        if (right - left > DRAG_PIXELS) this.show(this.timeAt(left), this.timeAt(right));
        this.point(event.clientX, event.clientX);
      });
      canvas.addEventListener("lostpointercapture", () => (pressedAt = null));
      canvas.addEventListener("pointerleave", () => this.stopPointing());
      canvas.addEventListener("dblclick", () => this.show(this.data.start, this.data.end));
    }
  }

  plotEdges() {
    const { left, right } = this.lanes[0].canvas.getBoundingClientRect();
    return [left + GUTTER, right];
  }

  timeAt(clientX) {
    const [left, right] = this.plotEdges();
    const share = Math.min(Math.max((clientX - left) / (right - left), 0), 1);
    return this.view.from + share * (this.view.to - this.view.from);
  }

  point(pressedAt, clientX) {
    const [left, right] = this.plotEdges();
    const [first, second] = [pressedAt, clientX].map((x) => Math.min(Math.max(x, left), right));
    this.cursor.hidden = false;
    this.cursor.style.left = `${Math.min(first, second) - this.section.getBoundingClientRect().left - 1}px`;
    this.cursor.style.width = `${Math.abs(second - first)}px`;
    const [times, time] = [this.data.times, this.timeAt(clientX)];
    const next = Math.min(firstAfter(times, time), times.length - 1);
    const nearest = next && time - times[next - 1] < times[next] - time ? next - 1 : next;
    for (const lane of this.lanes) lane.output.value = lane.read?.(nearest, times[nearest]) ?? "";
  }

  stopPointing() {
    this.cursor.hidden = true;
    for (const lane of this.lanes) lane.output.value = "";
  }
}

/** Each lane can draw itself, and most can say their value at a point. */
function lanesOf(section, data) {
  const strip = (stretches) => ({
    draw: (canvas, view) => drawModes(canvas, view, stretches, data.modeNames),
    read: (point, time) => modeAt(stretches, time + data.period / 2),
  });
  const marks = (...kinds) => {
    const rank = (entry) => ["info", "warning", "critical"].indexOf(entry.color);
    const chosen = data.entries.filter((entry) => kinds.includes(entry.kind) && rank(entry) >= 0);
    chosen.sort((a, b) => rank(a) - rank(b));
    return { draw: (canvas, view) => drawMarks(canvas, view, chosen) };
  };
  const byId = {
    axis: { draw: drawTimeAxis, read: (point, time) => data.clock.show(time) },
    reported: strip(data.modes),
    truth: strip(data.truth),
    errors: marks("Missed switch", "False change"),
    "alarm-marks": marks("Alarm", "Sensor", "Out of bounds"),
  };
  const charts = data.series.map((series) => ({
    draw: (canvas, view) =>
      drawSeries(canvas, view, series, (chart) => tintByMode(chart, view, data.modes, data.modeNames)),
    read: (point) => valueAt(series, point),
  }));
  return [...section.querySelectorAll(".lane")].map((lane) => ({
    canvas: lane.querySelector("canvas"), output: lane.querySelector("output"), ...(byId[lane.id] ?? charts.shift()),
  }));
}

function modeAt({ starts, ends, modes }, time) {
  const i = firstAfter(starts, time) - 1;
  return i >= 0 && time <= ends[i] ? modes[i] ?? "undecided" : "no data";
}

function valueAt({ low, high = low, bandLow, bandHigh }, point) {
  const range = (a, b) => (a < b ? `${showNumber(a)} to ${showNumber(b)}` : showNumber(a));
  const band = bandLow && bandLow[point] <= bandHigh[point] ? `\nband ${range(bandLow[point], bandHigh[point])}` : "";
  return range(low[point], high[point]) + band;
}
