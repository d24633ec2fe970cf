// What is in view: the page of EEG, the list of rows, and the controls that describe them.

const element = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
// Files are often told apart by both ends of their names.
const shorten = (name, most) => (name.length > most ? `${name.slice(0, most / 2 - 1)}…${name.slice(-most / 2)}` : name);
const HEADINGS = { detected: "Events", "near miss": "Near misses", annotated: "Annotated, but missed", added: "Added by you" };
const ROUND_GAINS = [-3, -2, -1, 0, 1, 2, 3, 4, 5].flatMap((power) => [1, 1.5, 2, 3, 5, 7].map((n) => Number(`${n}e${power}`)));

const view = {
  recording: REVIEW.recordings[0],
  row: null, // The row that the verdict keys apply to.
  start: 0, // The second at the left of the page.
  seconds: 10,
  filters: {},
  wantedMontage: "Bipolar", // Not every recording has it.
  gain: 100, // Microvolts between two traces.
  fittedGain: null, // The automatic gain, which is chosen once for each row.
  firstTrace: null, // The top one, if not all fit.
  signals: null, // What was last drawn.
  pointer: null, // Pixels from the left, while the pointer is over the traces.
  heldStrip: null, // The lower strip's span, while it is dragged.
};
let latestDraw = 0;

function montage() {
  const { montages } = view.recording;
  return montages.find(({ name }) => name === view.wantedMontage) ?? montages[0];
}

/** The part of the recording that the lower strip spans: a minute on each side of the row. */
function surroundings() {
  const { row, start, seconds } = view;
  const near = row && start + seconds > row.onset - REVIEW.context && start < rowEnd(row) + REVIEW.context;
  const [from, to] = near ? [row.onset, rowEnd(row)] : [start, start + seconds];
  const [low, high] = scrollLimits();
  return [Math.max(from - REVIEW.context, low), Math.min(to + REVIEW.context, Math.max(high, low + seconds))];
}

async function draw() {
  const number = ++latestDraw;
  const { recording, start, seconds } = view;
  element("traces").ariaBusy = "true";
  let [signals, scores, problem] = [{ start, traces: [] }, [], null];
  try {
    [signals, scores] = await Promise.all([readTraces(recording, montage(), start, seconds, view.filters), loadFile(recording, "scores")]);
  } catch (error) {
    problem = error.message;
  }
  if (number !== latestDraw) return;
  const eeg = signals.traces.filter((trace) => !trace.ecg);
  if (!view.fittedGain) {
    const peakToPeak = 2 * amplitudeOf(eeg, !view.filters.highPass);
    view.fittedGain = peakToPeak && ROUND_GAINS.find((gain) => gain >= peakToPeak);
  }
  view.gain = Number(element("gain").value) || view.fittedGain || 100;
  const fitting = tracesThatFit(element("traces"));
  view.firstTrace ??= signals.traces.findIndex(({ label }) => label === view.row?.channels[0]) - (fitting >> 1);
  view.firstTrace = clamp(view.firstTrace, 0, signals.traces.length - fitting);
  view.signals = signals;
  drawTraces(element("traces"), view, signals, problem);
  drawScores(element("map"), ["Score, whole", "recording"], view, scores, 0, recording.duration);
  drawScores(element("strip"), ["Score near", "this page"], view, scores, ...(view.heldStrip ?? surroundings()));
  Object.assign(element("traces"), { ariaBusy: "false", ariaLabel: problem ?? "EEG traces" });
  setTimeout(() => number === latestDraw && loadAhead(), 40);
}

/** The seconds of the recording, and of any EEG that is stored from the files before and after it. */
function scrollLimits() {
  const { pieces, rate, duration } = view.recording;
  return [Math.min((pieces[0]?.[0] ?? 0) / rate, 0), Math.max((pieces.at(-1)?.[1] ?? 0) / rate, duration)];
}

function scrollPage(start) {
  const [low, high] = scrollLimits();
  view.start = clamp(start, low, high - view.seconds);
  draw();
}

const scrollToTime = (time) => scrollPage(Math.round(time - view.seconds / 2));

function listedRows() {
  const place = new Map(REVIEW.recordings.map((recording, n) => [recording, n]));
  const byScore = element("order").value === "score";
  return [...review.rows].sort(
    (a, b) =>
      SOURCES.indexOf(a.source) - SOURCES.indexOf(b.source) ||
      (byScore && (b.score ?? 0) - (a.score ?? 0)) ||
      place.get(a.recording) - place.get(b.recording) ||
      a.onset - b.onset,
  );
}

/** Show a row from just before its onset, or else a recording at `time`. */
function show(row, recording = row?.recording ?? view.recording, time = row?.onset ?? 0) {
  Object.assign(view, { row: row ?? null, recording, fittedGain: null, firstTrace: null });
  refresh();
  scrollToTime(time);
  document.querySelector("#rows .current")?.scrollIntoView({ block: "nearest" });
}

/** Load the EEG that the next key is likely to ask for, so that it need not wait for the disk. */
function loadAhead() {
  const here = { recording: view.recording, onset: view.start + view.seconds / 2 };
  for (const { recording, onset } of [nextUnreviewed() ?? here, here]) {
    const reach = 1.5 * view.seconds + settlingSeconds(view.filters);
    loadPieces(recording, (onset - reach) * recording.rate, (onset + reach) * recording.rate).catch(() => {});
  }
}

function make(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

const listHeadings = new Map(SOURCES.map((source) => [source, make("li", "heading")]));
const listItems = new WeakMap();

function listItem(row) {
  const texts = [clockTime(row.recording, row.onset), `${Math.round(row.duration)} s`, row.score?.toFixed(2) ?? "", row.comment ? "✎" : ""];
  const state = JSON.stringify([texts, row.verdict]);
  if (listItems.get(row)?.state !== state) {
    const mark = make("b", "", { accepted: "✓", rejected: "✗", unsure: "?", unreviewed: "•" }[row.verdict]);
    const item = make("li", `row ${row.verdict}`, mark, ...texts.map((text) => make("span", "", text)));
    if (REVIEW.recordings.length > 1) item.append(make("small", "", shorten(row.recording.name, 30)));
    listItems.set(row, Object.assign(item, { state, title: `${row.verdict}; score ${texts[2] || "none"}; ${row.recording.name}`, onclick: () => show(row) }));
  }
  listItems.get(row).classList.toggle("current", row === view.row);
  return listItems.get(row);
}

/** Bring everything but the canvases up to date. */
function refresh() {
  const { row, recording } = view;
  const rows = listedRows();
  const items = SOURCES.flatMap((source) => {
    const own = rows.filter((other) => other.source === source);
    const heading = listHeadings.get(source);
    heading.textContent = `${HEADINGS[source]} (${own.length || "none"})`;
    return own.length || source === "detected" ? [heading, ...own.map(listItem)] : [];
  });
  // Only the items that changed are replaced, as laying out a long list takes longer than the EEG.
  const [list, wanted] = [element("rows"), new Set(items)];
  for (const child of [...list.children]) if (!wanted.has(child)) child.remove();
  items.forEach((item, n) => list.children[n] === item || list.insertBefore(item, list.children[n] ?? null));

  const done = rows.filter((other) => other.verdict !== "unreviewed").length;
  element("progress").textContent = rows.length ? `${done} of ${rows.length} reviewed` : "Nothing to review";
  element("save").classList.toggle("due", review.unsaved.size > 0);
  element("saved").textContent = review.unsaved.size ? "Unsaved" : done ? "Saved" : "";
  if (!review.storageWorks) tell("This browser keeps nothing between visits, so save the table before you reload or leave.");

  element("recording").value = REVIEW.recordings.indexOf(recording);
  const facts = [recording.simulated && "simulated EEG", recording.date && `starts on ${recording.date}`];
  facts.push(recording.midnight === null && "no clock time");
  facts.push(recording.rate !== recording.recorded_rate && `shown at ${recording.rate} Hz`);
  element("facts").textContent = element("facts").title = facts.filter(Boolean).join(" · ");
  const warnings = [...recording.warnings, ...REVIEW.failures.map((line) => `Not searched: ${line}`)];
  element("warnings").hidden = !warnings.length;
  element("warning-summary").textContent = `${warnings.length > 1 ? `${warnings.length} warnings` : "Warning"}: ${warnings.join("; ")}`;
  element("warning-list").replaceChildren(...warnings.map((line) => make("li", "", line)));
  for (const option of element("montage").options) option.disabled = !recording.montages.some(({ name }) => name === option.value);
  element("montage").value = montage().name;

  element("verdict").disabled = !row;
  for (const verdict of VERDICTS.slice(0, 3)) element(verdict).ariaPressed = String(row?.verdict === verdict);
  element("onset").value = row ? clockTime(recording, row.onset, 1) : "";
  element("end").value = row ? clockTime(recording, rowEnd(row), 1) : "";
  if (element("comment").value !== (row?.comment ?? "")) element("comment").value = row?.comment ?? "";
  element("remove").hidden = row?.source !== "added";
}

function tell(text) {
  element("message").hidden = !text;
  element("message").textContent = text;
}

function nextUnreviewed() {
  const rows = listedRows();
  const place = rows.indexOf(view.row);
  return [...rows.slice(place + 1), ...rows.slice(0, Math.max(place, 0))].find((row) => row.verdict === "unreviewed");
}
