// What a reviewer can do: judge, move and add rows, save and open the table, and change the view.

const SHORTEST_ROW = 0.1; // Seconds.

function editRow(changes) {
  changeRows([view.recording], () => Object.assign(view.row, changes), view.row);
  refresh();
  draw();
}

function giveVerdict(verdict) {
  if (!view.row) return;
  changeRows([view.recording], () => (view.row.verdict = verdict), view.row);
  const next = verdict === "unreviewed" ? view.row : nextUnreviewed();
  if (!next) tell("Every row has a verdict. Press S to save the table.");
  show(next ?? view.row);
}

function stepRow(step) {
  const rows = listedRows();
  if (rows.length) show(rows[clamp(rows.indexOf(view.row) + step, 0, rows.length - 1)]);
}

/** The row's times with its `onset` or `end` moved. An edge that passes the other pushes it along. */
function withEdge(row, edge, time) {
  const { duration } = row.recording;
  let [onset, end] = [row.onset, rowEnd(row)];
  if (edge === "onset") {
    onset = clamp(time, 0, duration - SHORTEST_ROW);
    if (end < onset + SHORTEST_ROW) end = Math.min(onset + row.duration, duration);
  } else {
    end = clamp(time, SHORTEST_ROW, duration);
    if (onset > end - SHORTEST_ROW) onset = Math.max(end - row.duration, 0);
  }
  return { onset: Number(onset.toFixed(2)), duration: Number((end - onset).toFixed(2)) };
}

/** The time under the pointer, or else the middle of the page. */
const markedTime = () => (view.pointer > LABEL_WIDTH ? element("traces").timeAt(view.pointer) : view.start + view.seconds / 2);

function addSeizure(time) {
  const { recording } = view;
  const row = { recording, onset: 0, duration: 10, source: "added", verdict: "accepted", score: null, channels: [], comment: "" };
  Object.assign(row, withEdge({ ...row, onset: -20 }, "onset", time));
  changeRows([recording], () => review.rows.push(row), view.row);
  view.row = row;
  tell("Added a seizure. Scroll to its end and press E, or drag or type its onset and end.");
  refresh();
  draw();
}

function removeAdded() {
  if (view.row?.source !== "added") return;
  changeRows([view.recording], () => review.rows.splice(review.rows.indexOf(view.row), 1), view.row);
  show(null, view.recording, view.row.onset);
}

function undo() {
  if (!review.history.length) return;
  const row = undoChange() ?? (view.row && findRow(view.row));
  show(row, row?.recording, row?.onset ?? view.start + view.seconds / 2);
}

function save() {
  const link = Object.assign(document.createElement("a"), { download: REVIEW.table.name });
  link.href = URL.createObjectURL(new Blob([reviewAsText()], { type: "text/csv" }));
  link.click();
  markSaved();
  tell(`Saved as ${REVIEW.table.name}, in the folder where your browser puts downloads.`);
  refresh();
}

async function openFile(file) {
  try {
    const bytes = new Uint8Array(await file.arrayBuffer());
    let text = new TextDecoder(bytes[0] === 0xff ? "utf-16le" : "utf-8").decode(bytes);
    if (text.includes("\ufffd")) text = new TextDecoder("windows-1252").decode(bytes);
    parseTable(text); // A faulty table must change nothing.
    const hadWork = REVIEW.recordings.some((recording) => workOn(recording).length);
    let taken;
    changeRows(REVIEW.recordings, () => (taken = openTable(text, REVIEW.recordings)), view.row);
    if (!hadWork) markSaved();
    const others = review.others.length ? ` ${review.others.length} rows are for recordings that are not on this page, and will be saved with the rest.` : "";
    view.row = null;
    show(nextUnreviewed() ?? listedRows()[0]);
    tell(`Opened ${file.name}, with ${taken} verdict${taken === 1 ? "" : "s"}.${others}`);
  } catch (error) {
    tell(`${file.name} was not opened: ${error.message}.`);
  }
}

function applySettings() {
  const number = (id) => Number(element(id).value);
  view.filters = { highPass: number("high-pass"), lowPass: number("low-pass"), notch: number("notch") };
  view.seconds = number("seconds");
}

function changeSetting(id, value) {
  const middle = view.start + view.seconds / 2;
  element(id).value = value;
  if (id === "montage") view.wantedMontage = value;
  applySettings();
  writeStored("settings", { ...readStored("settings"), [id]: element(id).value });
  if (id === "gain" || id === "montage") view.fittedGain = null;
  refresh();
  scrollPage(middle - view.seconds / 2);
}

function stepGain(step) {
  const gain = ROUND_GAINS[clamp(ROUND_GAINS.indexOf(view.gain) + step, 0, ROUND_GAINS.length - 1)];
  offerGain(gain);
  view.gain = gain;
  changeSetting("gain", gain);
}

function offerGain(gain) {
  const options = [...element("gain").options];
  if (!options.some(({ value }) => Number(value) === gain)) {
    element("gain").add(new Option(`${gain} µV`, gain), options.find(({ value }) => Number(value) > gain));
  }
}

function nextMontage() {
  const { montages } = view.recording;
  changeSetting("montage", montages[(montages.indexOf(montage()) + 1) % montages.length].name);
}

function scrollChannels(step) {
  view.firstTrace += step;
  draw();
}
