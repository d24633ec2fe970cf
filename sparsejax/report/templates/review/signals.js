// Loads the EEG that review_traces.py stored beside the page, and makes a montage's traces of it.

const REVIEW = JSON.parse(document.getElementById("data").textContent);
const MOST_FILES_KEPT = 100; // About 50 MB of samples.
const loadedFiles = new Map();

/** The value in one of a recording's files, after `decode`. The most recent ones are kept. */
function loadFile(recording, name, decode = (value) => value) {
  const path = `${REVIEW.folder}/${recording.traces}/${name}.js`;
  const loading = loadedFiles.get(path) ?? runScript(path).then(decode);
  loadedFiles.delete(path);
  loadedFiles.set(path, loading);
  if (loadedFiles.size > MOST_FILES_KEPT) loadedFiles.delete(loadedFiles.keys().next().value);
  return loading;
}

function runScript(path) {
  return new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: path });
    script.onload = script.onerror = () => {
      script.remove();
      if (script.value) resolve(script.value);
      else reject(new Error(`${path} cannot be read. Keep the folder “${REVIEW.folder}” beside this page, and reload it.`));
    };
    document.head.append(script);
  });
}

/** The inverse of _encode in review_traces.py: one array of microvolts for each channel. */
async function decodePiece({ steps, data }, length) {
  const text = atob(data);
  const deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const planeSize = steps.length * length;
  return steps.map((step, channel) => {
    const samples = new Float32Array(length);
    for (let i = 0, count = 0; i < length; i++) {
      let code = 0;
      for (let at = channel * length + i, shift = 0; at < planes.length; at += planeSize, shift += 8) {
        code |= planes[at] << shift;
      }
      count = code ? count + (((code - 1) >>> 1) ^ -((code - 1) & 1)) : 0;
      samples[i] = code ? count * step : NaN;
    }
    return samples;
  });
}

/** The stored pieces that overlap a span of samples, each as {first, last, channels}. */
function loadPieces(recording, from, to) {
  return Promise.all(
    recording.pieces.flatMap(([first, last], number) => {
      if (last <= from || first >= to) return [];
      const decode = async (value) => ({ first, last, channels: await decodePiece(value, last - first) });
      return [loadFile(recording, number, decode)];
    }),
  );
}

/**
 * The filtered traces of a montage from `start` for `seconds`, in microvolts, and NaN where no
 * EEG is stored. Returns {start, traces}, where `start` is the time of the first sample.
 */
async function readTraces(recording, montage, start, seconds, filters) {
  const { rate } = recording;
  const margin = Math.ceil(settlingSeconds(filters) * rate);
  const shown = Math.ceil(seconds * rate) + 1;
  const from = Math.floor(start * rate) - margin;
  const to = from + shown + 2 * margin;
  const pieces = await loadPieces(recording, from, to);

  const derive = (trace) => {
    const samples = new Float32Array(to - from).fill(NaN);
    for (const { first, last, channels } of pieces) {
      const [begin, end] = [Math.max(first, from), Math.min(last, to)];
      samples.fill(0, begin - from, end - from);
      for (const [row, sign] of trace.terms) {
        const channel = channels[row];
        for (let i = begin; i < end; i++) samples[i - from] += sign * channel[i - first];
      }
    }
    return { ...trace, samples };
  };
  const traces = montage.traces.map(derive);
  if (montage.name === "Average") subtractMean(traces.map((trace) => trace.samples));
  if (recording.ecg !== null) traces.push(derive({ label: "ECG", terms: [[recording.ecg, 1]], gap: true, ecg: true }));
  const sections = designFilters(rate, filters);
  for (const trace of traces) {
    filterSamples(trace.samples, sections);
    trace.samples = trace.samples.subarray(margin, margin + shown);
  }
  return { start: (from + margin) / rate, traces };
}

function subtractMean(rows) {
  for (let i = 0; i < rows[0].length; i++) {
    let sum = 0;
    let count = 0;
    for (const row of rows) {
      if (Number.isNaN(row[i])) continue;
      sum += row[i];
      count++;
    }
    for (const row of rows) row[i] -= sum / count;
  }
}
