// Draws the traces, and the two strips of the score: the whole recording, and around the event.

const INK = { left: "#123f8c", right: "#8f1d1d", "": "#1c2128", ecg: "#1d6b3a", unjudged: "#98a1ab", text: "#57606a" };
const VERDICT_COLOURS = { accepted: "#00875f", rejected: "#7d8590", unsure: "#8a5cc7", unreviewed: "#d55e00" };
const LABEL_WIDTH = 88;
const CLOCK_HEIGHT = 18;
const LEAST_TRACE_HEIGHT = 15; // Pixels. Channels that do not fit are reached by scrolling.
const CHAIN_GAP = 0.5; // In trace heights.
const TICK_SECONDS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, DAY];

/** Clear a canvas at the screen's resolution, and map the seconds from `start` to `stop` onto it. */
function prepareCanvas(canvas, start, stop) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const size = [Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio)];
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const pen = canvas.getContext("2d", { alpha: false });
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  Object.assign(pen, { fillStyle: "#fff", font: "11px system-ui, sans-serif", textBaseline: "middle", lineWidth: 1 });
  pen.fillRect(0, 0, width, height);
  const scale = (width - LABEL_WIDTH) / (stop - start);
  canvas.timeAt = (x) => start + (x - LABEL_WIDTH) / scale;
  canvas.xOf = (time) => LABEL_WIDTH + (time - start) * scale;
  return { pen, width, height, start, stop, x: canvas.xOf };
}

/** Fill the part of a span of seconds that is in view, at least `least` pixels wide. */
function fillSpan({ pen, x, start, stop }, from, to, top, height, colour, least = 0) {
  if (to < start || from > stop) return;
  const [left, right] = [x(Math.max(from, start)), x(Math.min(to, stop))];
  pen.fillStyle = colour;
  pen.fillRect(left - Math.max(least - (right - left), 0) / 2, top, Math.max(right - left, least), height);
}

function writeText(pen, text, x, y, colour = INK.text, align = "left", most = undefined) {
  Object.assign(pen, { fillStyle: colour, textAlign: align });
  pen.fillText(text, x, y, most);
}

/** The round times in view that lie at least `pixels` apart. */
function tickTimes({ x, start, stop }, recording, pixels, steps = TICK_SECONDS) {
  const step = steps.find((seconds) => x(seconds) - x(0) >= pixels) ?? steps.at(-1);
  const zero = recording.midnight ?? 0;
  const first = Math.ceil((start + zero) / step - 1e-9);
  return Array.from({ length: Math.max(Math.floor((stop + zero) / step) - first + 1, 0) }, (_, n) => (first + n) * step - zero);
}

function drawClock(frame, recording, y) {
  for (const time of tickTimes(frame, recording, 75)) {
    if (frame.x(time) < frame.width - 24) writeText(frame.pen, clockTime(recording, time), frame.x(time), y, INK.text, "center");
  }
}

/** A typical distance from the baseline, which a few wild samples or channels cannot widen. */
function amplitudeOf(traces, centred, share = 0.95) {
  const sizes = traces.flatMap(({ samples }) => {
    const centre = centred ? meanOf(samples) : 0;
    const some = samples.filter((value, i) => i % 3 === 0 && !Number.isNaN(value)).map((value) => Math.abs(value - centre));
    return some.sort()[Math.floor(some.length * share)] || [];
  });
  return sizes.sort((a, b) => a - b)[Math.floor(sizes.length * 0.7)] ?? 0;
}

function meanOf(samples) {
  const known = samples.filter((value) => !Number.isNaN(value));
  return known.reduce((sum, value) => sum + value, 0) / (known.length || 1);
}

const isAmong = (names, trace) => names.some((name) => name.toLowerCase() === trace.label.toLowerCase());
const tracesThatFit = (canvas) => Math.max(Math.floor((canvas.clientHeight - CLOCK_HEIGHT) / LEAST_TRACE_HEIGHT) - 3, 4);

/** One page of EEG, negative up. `view.gain` is the microvolts between two traces. */
function drawTraces(canvas, view, signals, problem) {
  const { recording, row, start, seconds, gain } = view;
  const frame = prepareCanvas(canvas, start, start + seconds);
  const { pen, x, width } = frame;
  const height = frame.height - CLOCK_HEIGHT;
  fillSpan(frame, start, start + seconds, 0, height, "#eceef1");
  for (const [first, last] of recording.pieces) fillSpan(frame, first / recording.rate, last / recording.rate, 0, height, "#fff");
  for (const other of rowsOf(recording)) {
    fillSpan(frame, other.onset, rowEnd(other), 0, height, `${VERDICT_COLOURS[other.verdict]}${other === row ? "10" : "08"}`);
  }
  for (const [steps, colour] of [[[0.2, 1], "#80808014"], [TICK_SECONDS, "#80808055"]]) {
    pen.fillStyle = colour;
    for (const time of tickTimes(frame, recording, 14, steps)) pen.fillRect(Math.round(x(time)), 0, 1, height);
  }
  drawClock(frame, recording, height + CLOCK_HEIGHT / 2);

  const traces = signals.traces.slice(view.firstTrace, view.firstTrace + tracesThatFit(canvas));
  let level = traces.length < signals.traces.length ? 0.7 : 0.2;
  const levels = traces.map((trace, n) => (level += n && trace.gap ? 1 + CHAIN_GAP : 1));
  const spacing = Math.min(height / (level + 1.2), 110);
  const top = (height - spacing * (level + 1.2)) / 2;
  const centred = !view.filters.highPass;
  traces.forEach((trace, n) => {
    const unjudged = isAmong(recording.unjudged, trace);
    const colour = unjudged ? INK.unjudged : INK[trace.ecg ? "ecg" : trace.side];
    const microvolts = trace.ecg ? 1.5 * amplitudeOf([trace], centred, 0.995) || 1 : gain;
    const zero = top + levels[n] * spacing - (centred ? (meanOf(trace.samples) * spacing) / microvolts : 0);
    pen.save();
    pen.beginPath();
    pen.rect(LABEL_WIDTH, 0, width, height);
    pen.clip();
    pen.strokeStyle = colour;
    strokeSamples(pen, trace.samples, x(signals.start), (x(1) - x(0)) / recording.rate, zero, spacing / microvolts);
    pen.restore();
    const drives = isAmong(row?.channels ?? [], trace);
    pen.font = `${drives ? "bold " : ""}12px system-ui, sans-serif`;
    writeText(pen, `${drives ? "▸ " : ""}${trace.label}`, LABEL_WIDTH - 6, top + levels[n] * spacing, colour, "right", LABEL_WIDTH - 8);
  });

  pen.font = "11px system-ui, sans-serif";
  if (traces.length < signals.traces.length) {
    writeText(pen, `${view.firstTrace + 1}–${view.firstTrace + traces.length} of ${signals.traces.length}`, 4, 8);
  }
  for (const [from, to] of recording.annotated) fillSpan(frame, from, to, height - 4, 4, "#0072b2");
  for (const [edge, time] of [["file starts", 0], ["file ends", recording.duration]]) {
    const beyond = recording.pieces.some(([first, last]) => (time ? last > time * recording.rate + 1 : first < 0));
    if (beyond) drawMarker(frame, edge, time, height, INK.text, 24);
  }
  if (row) {
    drawMarker(frame, "onset", row.onset, height, VERDICT_COLOURS[row.verdict], 0);
    drawMarker(frame, "end", rowEnd(row), height, VERDICT_COLOURS[row.verdict], 0);
  }
  if (signals.traces.some(({ samples }) => samples.some((value) => !Number.isNaN(value)))) {
    writeText(pen, `${gain} µV`, 12, height + 2, INK[""], "left", 46);
    pen.fillRect(6, height + 10 - spacing, 2, spacing);
  } else {
    pen.font = "15px system-ui, sans-serif";
    const text = problem ?? "No EEG here. The page holds a minute on each side of every listed event.";
    writeText(pen, text, (LABEL_WIDTH + width) / 2, height / 2, INK[""], "center", width - LABEL_WIDTH - 20);
  }
}

/** A line through the samples. Where several share a pixel, their extremes stand for them. */
function strokeSamples(pen, samples, left, step, zero, scale) {
  const together = step * devicePixelRatio < 0.25 ? Math.floor(1 / (step * devicePixelRatio)) : 1;
  pen.beginPath();
  for (let i = 0, joined = false; i < samples.length; i += together) {
    let [low, high] = [samples[i], samples[i]];
    for (let j = i + 1; j < i + together && j < samples.length; j++) {
      low = Math.min(low, samples[j]);
      high = Math.max(high, samples[j]);
    }
    if (!Number.isNaN(low)) {
      pen[joined ? "lineTo" : "moveTo"](left + i * step, zero + low * scale);
      if (together > 1) pen.lineTo(left + i * step, zero + high * scale);
    }
    joined = !Number.isNaN(low);
  }
  // A line of one device pixel is crisp, and much quicker to draw than a wider one.
  pen.lineWidth = 1 / devicePixelRatio;
  pen.stroke();
}

function drawMarker(frame, name, time, height, colour, top) {
  if (time < frame.start || time > frame.stop) return;
  const { pen } = frame;
  const width = pen.measureText(name).width + 12;
  const left = Math.min(Math.max(frame.x(time) - width / 2, LABEL_WIDTH), frame.width - width);
  fillSpan(frame, time, time, 0, height, colour, 2);
  pen.fillRect(left, top, width, 15);
  writeText(pen, name, left + width / 2, top + 8, "#fff", "center");
}

/** The smoothed score from `start` to `stop`, with the threshold, the rows, and the page in view. */
function drawScores(canvas, title, view, scores, start, stop) {
  const { recording, row } = view;
  const frame = prepareCanvas(canvas, start, stop);
  const { pen, x, width } = frame;
  const [top, bottom] = [8, frame.height - 14];
  const known = scores.filter((score) => score !== null);
  const low = known.reduce((a, b) => Math.min(a, b), recording.threshold - 0.1);
  const high = known.reduce((a, b) => Math.max(a, b), recording.threshold + (recording.threshold - low) / 3);
  const y = (score) => bottom - ((score - low) / (high - low)) * (bottom - top - 1) - 1;

  // Each pixel shows its highest score, so that a day's map hides no peak. Grey has no score.
  const windowAt = (pixel) => Math.round((canvas.timeAt(pixel) - recording.first_score) / recording.hop);
  for (let pixel = LABEL_WIDTH; pixel < width; pixel++) {
    const first = windowAt(pixel);
    const within = first < 0 ? [] : scores.slice(first, Math.max(windowAt(pixel + 1), first + 1)).filter((score) => score !== null);
    const level = within.length ? y(Math.max(...within)) : top;
    pen.fillStyle = within.length ? "#9dbfdc" : "#eceef1";
    pen.fillRect(pixel, level, 1, bottom - level);
  }
  pen.fillStyle = INK.text;
  for (let pixel = LABEL_WIDTH; pixel < width; pixel += 7) pen.fillRect(pixel, Math.round(y(recording.threshold)), 3, 1);
  for (const [from, to] of recording.annotated) fillSpan(frame, from, to, bottom - 3, 3, "#0072b2", 3);
  for (const other of rowsOf(recording)) {
    const faint = other.source === "near miss" && other.verdict === "unreviewed" && other !== row;
    fillSpan(frame, other.onset, rowEnd(other), 1, 5, VERDICT_COLOURS[other.verdict] + (faint ? "55" : ""), 3);
  }
  fillSpan(frame, view.start, view.start + view.seconds, 0, bottom, "#1c212822");
  for (const edge of [view.start, view.start + view.seconds]) fillSpan(frame, edge, edge, 0, bottom, INK[""], 1);
  drawClock(frame, recording, bottom + 8);
  title.forEach((line, n) => writeText(pen, line, LABEL_WIDTH - 6, (top + bottom) / 2 + 12 * n - 7, INK.text, "right"));
}
