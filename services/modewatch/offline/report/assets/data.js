// Unpacks the data that the page carries.

function unpack(text, ArrayType) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new ArrayType(bytes.buffer);
}

function unpackValues(packed) {
  if (!packed) return undefined;
  const values = unpack(packed.bytes, Float32Array);
  return packed.base ? new Float64Array(values).map((value) => value + packed.base) : values;
}

function loadData() {
  const data = JSON.parse(document.getElementById("data").textContent);
  const times = unpack(data.times, Float64Array);
  const stretches = ({ starts, ends, codes }) => ({
    starts: unpack(starts, Float64Array),
    ends: unpack(ends, Float64Array),
    modes: Array.from(unpack(codes, Uint16Array), (code) => data.modeNames[code]),
  });
  const series = (arrays) => ({
    times, ...Object.fromEntries(Object.entries(arrays).map(([key, packed]) => [key, unpackValues(packed)])),
  });
  const entry = ([from, to, kind, what, detail, color, mode]) => ({
    from, to, kind, what, detail, color: mode === null ? color : modeColor(mode, data.modeNames),
  });
  return {
    ...data,
    times,
    clock: new Clock(data.start, data.period, data.zone),
    modes: stretches(data.modes),
    truth: stretches(data.truth),
    series: data.series.map(series),
    entries: data.entries.map(entry),
  };
}
