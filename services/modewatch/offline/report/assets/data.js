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

/** In a fleet's report each asset's data is packed with gzip, and unpacked when its page is opened. */
function inflate(text) {
  const packed = new Blob([unpack(text, Uint8Array)]).stream();
  return new Response(packed.pipeThrough(new DecompressionStream("gzip"))).text();
}

function loadData(json) {
  const data = JSON.parse(json);
  const times = unpack(data.times, Float64Array);
  const stretches = ({ steps, codes }) => {
    let time = 0;
    const edges = unpack(steps, Float64Array).map((step) => (time += step));
    return {
      starts: edges.filter((_, i) => i % 2 === 0),
      ends: edges.filter((_, i) => i % 2 === 1),
      modes: Array.from(unpack(codes, Uint16Array), (code) => data.modeNames[code]),
    };
  };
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
