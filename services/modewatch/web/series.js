// A signal, or an estimate with its band. However many points share a pixel, their extremes are drawn.

const CHART_MARGIN = 7;

/**
 * A series is { times, low, high, bandLow, bandHigh }, in order of time. Only the first two are needed:
 * `high` is for points that each stand for several samples. NaN or null breaks the line.
 * `others` are further lines, each { times, low, color, isSparse }, and `alsoFit` only widen the scale.
 */
function drawSeries(canvas, view, series, drawBackground = () => {}) {
  const chart = prepare(canvas, view);
  drawBackground(chart);
  const { pen, width, height, x, color } = chart;
  const line = pixelPieces(series.times, series.low, series.high ?? series.low, view, x);
  const band = series.bandLow ? pixelPieces(series.times, series.bandLow, series.bandHigh, view, x) : [];
  const piecesOf = ({ times, low, high }, shown = view) => pixelPieces(times, low, high ?? low, shown, x);
  const others = (series.others ?? []).map((other) => ({ ...other, pieces: piecesOf(other) }));
  const fitted = (series.alsoFit ?? []).map((other) => piecesOf(other, { from: -Infinity, to: Infinity }));
  const [bottom, top] = valueRange([line, fitted, others.map(({ pieces }) => pieces)].flat(3), band.flat());
  if (!(top > bottom)) {
    pen.fillStyle = color("muted");
    pen.fillText("no values here", GUTTER + 8, height / 2);
    return;
  }
  const share = (value) => Math.min(Math.max((value - bottom) / (top - bottom), -10), 10);
  const y = (value) => height - CHART_MARGIN - share(value) * (height - 2 * CHART_MARGIN);
  drawGrid(chart, view, bottom, top, y);
  pen.rect(GUTTER, 0, width, height);
  pen.clip();
  pen.lineJoin = pen.lineCap = "round";
  pen.fillStyle = pen.strokeStyle = color("band");
  for (const piece of band) traceOutline(pen, piece, y);
  for (const other of others) {
    pen.fillStyle = pen.strokeStyle = color(other.color);
    // A line through points that are far apart would claim to know what lay between.
    const points = other.pieces.flat();
    const asDots = other.isSparse && points.length < Math.min(line.flat().length / 2, width / 4);
    for (const piece of asDots ? points.map((point) => [point]) : other.pieces) traceOutline(pen, piece, y);
  }
  // Last, so that what was read is never hidden by what was expected.
  pen.fillStyle = pen.strokeStyle = color(series.bandLow ? "estimate" : "signal");
  pen.lineWidth = series.weight ?? 1;
  for (const piece of line) traceOutline(pen, piece, y);
}

/** Unbroken pieces of the line, each a list of { x, low, high } with at most one entry for a pixel. */
function pixelPieces(times, lows, highs, view, x) {
  const pieces = [];
  const end = Math.min(firstAfter(times, view.to) + 1, times.length);
  let [last, broken] = [null, true];
  for (let i = Math.max(firstAfter(times, view.from) - 1, 0); i < end; i++) {
    const [low, high, at] = [lows[i], highs[i], x(times[i])];
    if (!Number.isFinite(low) || !Number.isFinite(high)) {
      broken = true;
    } else if (last && Math.floor(at) === Math.floor(last.x)) {
      [last.low, last.high, broken] = [Math.min(last.low, low), Math.max(last.high, high), false];
    } else {
      if (broken) pieces.push([]);
      pieces.at(-1).push((last = { x: at, low, high }));
      broken = false;
    }
  }
  return pieces;
}

/** All of the line, and the band except where it is far wider than usual, which would flatten the rest. */
function valueRange(line, band) {
  const widths = Float64Array.from(band, ({ low, high }) => high - low).sort();
  const widest = 4 * widths[Math.floor(widths.length * 0.75)];
  const points = [...line, ...band.filter(({ low, high }) => high - low <= widest)];
  const bottom = Math.min(...points.map((point) => point.low));
  const top = Math.max(...points.map((point) => point.high));
  const room = top - bottom <= Math.abs(top) * 1e-12 ? Math.abs(top) / 100 || 1 : 0;
  return [bottom - room, top + room];
}

function drawGrid({ pen, width, height, x, color }, view, bottom, top, y) {
  let step = roundStep((top - bottom) / Math.max(height / 24, 3));
  // One number alone gives no scale.
  if (Math.floor(top / step) - Math.ceil(bottom / step) < 1) step = roundStep(step / 2.6);
  pen.fillStyle = color("grid");
  for (const { time } of timeTicks(view, width)) pen.fillRect(Math.round(x(time)), 0, 1, height);
  pen.textAlign = "right";
  for (let count = Math.ceil(bottom / step); count * step <= top; count++) {
    pen.fillStyle = color("grid");
    pen.fillRect(GUTTER, Math.round(y(count * step)), width, 1);
    pen.fillStyle = color("muted");
    pen.fillText(showNumber(count * step, 13), GUTTER - 6, y(count * step), GUTTER - 8);
  }
}

function traceOutline(pen, piece, y) {
  pen.beginPath();
  for (const point of piece) pen.lineTo(point.x, y(point.high));
  for (const point of piece.toReversed()) pen.lineTo(point.x, y(point.low));
  if (piece.length === 1) pen.rect(piece[0].x - 1.5, y(piece[0].high) - 1.5, 3, 3);
  pen.closePath();
  pen.fill();
  pen.stroke();
}
