// The stack of charts on one time axis, with its zoom and its cursor.

const FEWEST_SAMPLES = 10;
const DRAG_PIXELS = 4;
const SLIDER_STEPS = 500;

class Timeline {
  constructor(section, data) {
    Object.assign(this, { section, data, view: { from: data.start, to: data.end, clock: data.clock } });
    this.lanes = lanesOf(section, data);
    this.cursor = section.querySelector("#cursor");
    this.slider = section.querySelector("#slider");
    this.slider.addEventListener("input", () => this.pointAt(this.view.from + this.slider.valueAsNumber * this.step));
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
    if (!this.section.isConnected) return;
    for (const lane of this.lanes) lane.draw(lane.canvas, this.view);
    const { from, to } = this.view;
    this.step = this.data.period * Math.ceil((to - from) / this.data.period / SLIDER_STEPS);
    this.slider.max = Math.max(Math.round((to - from) / this.step) - 1, 0);
    if (this.pointedAt >= from && this.pointedAt <= to) this.pointAt(this.pointedAt);
    else this.stopPointing();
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
      this.section.addEventListener("keydown", (event) => {
        const movesTheSlider = event.target === this.slider && key.startsWith("Arrow");
        if (event.key === key && !event.ctrlKey && !event.altKey && !movesTheSlider) act();
      });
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
      // A finger leaves as soon as it is lifted, and the values must stay to be read.
      canvas.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.stopPointing());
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
    this.read(this.timeAt(clientX));
  }

  pointAt(time) {
    const [left, right] = this.plotEdges();
    const x = left + ((time - this.view.from) / (this.view.to - this.view.from)) * (right - left);
    this.point(x, x);
    this.read(time);
  }

  read(time) {
    const { times } = this.data;
    const next = Math.min(firstAfter(times, time), times.length - 1);
    const nearest = next && time - times[next - 1] < times[next] - time ? next - 1 : next;
    for (const lane of this.lanes) lane.output.value = lane.read?.(nearest, times[nearest]) ?? "";
    this.pointedAt = time;
    this.slider.value = Math.round((time - this.view.from) / this.step);
    const spoken = this.lanes.filter(({ output }) => output.value).map(({ name, output }) => `${name} ${output.value}`);
    this.slider.setAttribute("aria-valuetext", spoken.join(", ").trim());
  }

  stopPointing() {
    this.pointedAt = undefined;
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
    "alarm-marks": marks("Alarm", "Sensor", "Out of bounds", "Drift", "Calibration", "Not watched", "Disagreement"),
  };
  const charts = data.series.map((series) => ({
    draw: (canvas, view) =>
      drawSeries(canvas, view, series, (chart) => tintByMode(chart, view, data.modes, data.modeNames)),
    read: (point) => valueAt(series, point),
  }));
  return [...section.querySelectorAll(".lane")].map((lane) => ({
    name: lane.dataset.name ?? "",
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
