// The rows under review. Every change is kept at once in the browser's storage, under the identity
// of its recording, so that it outlives a reload and a rerun of the detector.

const SOURCES = ["detected", "near miss", "annotated", "added"];
const STORAGE_PREFIX = "sparsejax review 1:";
const OTHER_RECORDINGS = `other recordings in ${location.pathname}`;

const review = {
  rows: [],
  unsaved: new Set(), // The recordings that have changed since the table was last saved.
  others: [], // Rows of an opened table for recordings that are not on this page.
  history: [],
  storageWorks: true,
};

function readStored(key) {
  try {
    return JSON.parse(localStorage.getItem(STORAGE_PREFIX + key));
  } catch {
    review.storageWorks = false;
    return null;
  }
}

function writeStored(key, value) {
  try {
    localStorage.setItem(STORAGE_PREFIX + key, JSON.stringify(value));
  } catch {
    review.storageWorks = false;
  }
}

const rowEnd = (row) => row.onset + row.duration;
const overlap = (a, b) => Math.min(rowEnd(a), rowEnd(b)) - Math.max(a.onset, b.onset);
const proposalKey = (proposal) => `${proposal.onset}+${proposal.duration}`;
const rowsOf = (recording) => review.rows.filter((row) => row.recording === recording);

/** The rows of a recording that hold someone's work, as plain values. */
function workOn(recording) {
  const worked = (row) => row.verdict !== "unreviewed" || row.comment || row.proposed !== proposalKey(row);
  return rowsOf(recording).filter(worked).map(({ recording: _, ...row }) => row);
}

/**
 * Make a recording's rows from someone's work and the detector's proposals. No work is dropped,
 * even if a rerun no longer proposes its row. A proposal that the work covers is not listed again.
 */
function setRows(recording, work) {
  const rows = work.map((row) => ({ ...row, recording }));
  const free = new Set(rows);
  let waiting = recording.rows;
  // The same times; the same score, though the times were moved; or most of the same EEG.
  for (const isSame of [
    (row, proposal) => [row.proposed, proposalKey(row)].includes(proposalKey(proposal)),
    (row, proposal) => row.score === proposal.score && row.source === proposal.source && overlap(row, proposal) > -REVIEW.context,
    (row, proposal) => row.source !== "added" && overlap(row, proposal) >= 0.8 * proposal.duration,
  ]) {
    waiting = waiting.filter((proposal) => {
      const row = [...free].find((candidate) => isSame(candidate, proposal));
      if (!row) return true;
      free.delete(row);
      const { source, score, channels } = proposal;
      Object.assign(row, { source, score, channels, proposed: proposalKey(proposal) });
      return false;
    });
  }
  for (const proposal of waiting) {
    rows.push({ ...proposal, recording, verdict: "unreviewed", comment: "", proposed: proposalKey(proposal) });
  }
  review.rows = [...review.rows.filter((row) => row.recording !== recording), ...rows];
}

function storeWork(recording) {
  writeStored(recording.id, { rows: workOn(recording), unsaved: review.unsaved.has(recording) });
}

/** Take a recording's work from the browser's storage, and say whether there was any. */
function restoreWork(recording) {
  const stored = readStored(recording.id);
  setRows(recording, stored?.rows ?? []);
  review.unsaved[stored?.unsaved ? "add" : "delete"](recording);
  return stored !== null;
}

/** Apply `edit` to the rows of some recordings, as one step that can be undone. */
function changeRows(recordings, edit, shownRow) {
  review.history.push({ before: recordings.map((r) => [r, workOn(r)]), row: shownRow && { ...shownRow } });
  edit();
  for (const recording of recordings) {
    review.unsaved.add(recording);
    storeWork(recording);
  }
}

/** Undo the last change, and return the row that was shown when it was made. */
function undoChange() {
  const step = review.history.pop();
  for (const [recording, work] of step?.before ?? []) {
    setRows(recording, work);
    review.unsaved.add(recording);
    storeWork(recording);
  }
  return step?.row && findRow(step.row);
}

/** The present row for a copy of one, as rows are made anew whenever work is restored. */
function findRow(copy) {
  const rows = rowsOf(copy.recording);
  return rows.find((row) => row.proposed === copy.proposed && (row.proposed || row.onset === copy.onset));
}

function reviewAsText() {
  const rows = REVIEW.recordings.flatMap((recording) => rowsOf(recording).sort((a, b) => a.onset - b.onset));
  return tableText([...rows.map(rowCells), ...review.others]);
}

function markSaved() {
  const changed = [...review.unsaved];
  review.unsaved.clear();
  changed.forEach(storeWork);
}

/** The recording that a row of a table belongs to. One of the same name but another time is not it. */
function recordingOf(cells) {
  const fileName = (path) => path.split("/").at(-1);
  const fitting = REVIEW.recordings.filter(
    (recording) =>
      fileName(recording.file) === fileName(cells.recording) &&
      !(Math.abs((cells.recording_duration || NaN) - recording.duration) > 1) &&
      !(/^\d{4}-.*T/.test(cells.recording_start) && recording.start && cells.recording_start !== recording.start),
  );
  // Without a date, only the folder tells two patients' files of one name and length apart.
  return fitting.find((recording) => recording.file === cells.recording) ?? (fitting.length === 1 && fitting[0].date ? fitting[0] : null);
}

/**
 * Take the work in a saved table for `recordings`. It replaces the work on the same rows, and
 * leaves that on other rows. Returns how many rows with a verdict were taken.
 */
function openTable(text, recordings) {
  const tables = new Map([[null, []], ...REVIEW.recordings.map((recording) => [recording, []])]);
  for (const cells of parseTable(text)) tables.get(recordingOf(cells)).push(cells);
  const otherFiles = new Set(tables.get(null).map((cells) => cells.recording));
  review.others = [...review.others.filter((cells) => !otherFiles.has(cells.recording)), ...tables.get(null)];
  writeStored(OTHER_RECORDINGS, review.others);
  let taken = 0;
  for (const recording of recordings) {
    const earlier = workOn(recording);
    const listed = tables.get(recording).map((cells) => ({
      onset: Number(cells.onset),
      duration: Number(cells.duration),
      verdict: cells.verdict,
      source: SOURCES.includes(cells.source) ? cells.source : "added",
      score: cells.score && Number.isFinite(Number(cells.score)) ? Number(cells.score) : null,
      channels: cells.channels ? cells.channels.split(",") : [],
      comment: cells.comment ?? "",
    }));
    setRows(recording, listed);
    const opened = workOn(recording).filter((row) => row.verdict !== "unreviewed" || row.comment || row.proposed);
    const isSame = (a, b) => (a.proposed && b.proposed ? a.proposed === b.proposed : a.source === b.source && overlap(a, b) > 0);
    setRows(recording, [...opened, ...earlier.filter((row) => !opened.some((other) => isSame(row, other)))]);
    taken += opened.filter((row) => row.verdict !== "unreviewed").length;
  }
  return taken;
}
