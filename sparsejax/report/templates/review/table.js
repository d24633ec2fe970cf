// Times as a reader sees them, and the review table as text. data/annotations/review.py reads it.

const DAY = 86400;
const VERDICTS = ["accepted", "rejected", "unsure", "unreviewed"];

/** The time of day at so many seconds into a recording, or else the time since its start. */
function clockTime(recording, seconds, decimals = 0) {
  const known = recording.midnight !== null;
  const scale = 10 ** decimals;
  const ticks = Math.floor((seconds + (recording.midnight ?? 0)) * scale + 1e-6);
  const time = (known ? ((ticks % (DAY * scale)) + DAY * scale) % (DAY * scale) : Math.abs(ticks)) / scale;
  const hours = String(Math.floor(time / 3600)).padStart(known ? 2 : 1, "0");
  const minutes = String(Math.floor(time / 60) % 60).padStart(2, "0");
  const rest = (time % 60).toFixed(decimals).padStart(decimals ? 3 + decimals : 2, "0");
  return `${ticks < 0 && !known ? "−" : ""}${hours}:${minutes}:${rest}`;
}

/** The inverse of clockTime, or NaN. If the recording has that time on several days, take the nearest to `near`. */
function parseClockTime(recording, text, near) {
  const parts = /^\s*(\d+):([0-5]?\d):([0-5]?\d(?:[.,]\d*)?)\s*$/.exec(text);
  if (!parts) return NaN;
  const time = 3600 * parts[1] + 60 * parts[2] + Number(parts[3].replace(",", "."));
  const days = recording.midnight === null ? 1 : Math.ceil(recording.duration / DAY) + 1;
  const times = Array.from({ length: days }, (_, day) => time - (recording.midnight ?? 0) + day * DAY);
  const inside = times.filter((at) => at >= 0 && at <= recording.duration);
  return inside.sort((a, b) => Math.abs(a - near) - Math.abs(b - near))[0] ?? NaN;
}

/** One row of the review as the cells of the table, by column. */
function rowCells(row) {
  const { recording } = row;
  return {
    recording: recording.file,
    onset: row.onset.toFixed(2),
    duration: row.duration.toFixed(2),
    verdict: row.verdict,
    source: row.source,
    score: row.score ?? "",
    channels: row.channels.join(","),
    clock: recording.midnight === null ? "" : clockTime(recording, row.onset),
    comment: row.comment,
    recording_start: recording.start ?? "",
    recording_duration: recording.duration.toFixed(2),
  };
}

function tableText(records) {
  const { columns, format } = REVIEW.table;
  const cell = (value, column) => {
    const text = String(value ?? "").replace(/[\p{Cc}\u2028\u2029]/gu, " ");
    if (!["recording", "channels", "comment"].includes(column) && /^[-+]?[\d.]*$|^[\w :.-]*$/.test(text)) return text;
    // The apostrophe keeps a spreadsheet from running the text as a formula.
    return text && `"${text.replace(/^(?=\s*[-=+@'])/, "'").replaceAll('"', '""')}"`;
  };
  const lines = records.map((cells) => columns.map((name) => (name === "review_format" ? format : cell(cells[name], name))));
  // The byte order mark tells Excel that the text is UTF-8.
  return `\ufeff${[columns, ...lines].map((line) => line.join(",")).join("\r\n")}\r\n`;
}

/** The cells of each row, by column. It also reads the table as a spreadsheet saves it again. */
function parseTable(text) {
  const top = text.split(/[\r\n]/, 1)[0];
  const delimiter = [",", ";", "\t"].sort((a, b) => top.split(b).length - top.split(a).length)[0];
  const pattern = new RegExp(`(?:"((?:[^"]|"")*)"|([^${delimiter}\\r\\n]*))(${delimiter}|\\r\\n?|\\n|$)`, "gy");
  const lines = [[]];
  for (const [, quoted, bare, end] of text.replace(/^\ufeff/, "").matchAll(pattern)) {
    lines.at(-1).push((quoted?.replaceAll('""', '"') ?? bare).replace(/^'(?=\s*[-=+@'])/, ""));
    if (end !== delimiter) lines.push([]);
  }
  const header = lines[0].map((name) => name.trim().toLowerCase());
  const lacking = ["recording", "onset", "duration", "verdict", "review_format"].find((name) => !header.includes(name));
  if (lacking) throw new Error(`it is no table that this page saved, as it has no column “${lacking}”`);
  return lines.flatMap((line, index) => {
    if (index === 0 || !line.some((cell) => cell.trim())) return [];
    const cells = Object.fromEntries(header.map((name, column) => [name, line[column] ?? ""]));
    const fault = (cause) => new Error(`line ${index + 1} ${cause}`);
    if (Number(cells.review_format || REVIEW.table.format) !== REVIEW.table.format) {
      throw fault(`is in review format ${cells.review_format}, which needs a later sparsejax`);
    }
    for (const name of ["onset", "duration", "score", "recording_duration"]) cells[name] = (cells[name] ?? "").trim().replace(",", ".");
    if (!(cells.onset && cells.onset >= 0 && cells.duration > 0)) throw fault("has no onset and duration in seconds");
    const word = cells.verdict.trim().toLowerCase();
    cells.verdict = VERDICTS.find((v) => word === v || `${word}ed` === v) ?? { "": "unreviewed", yes: "accepted", no: "rejected" }[word];
    if (!VERDICTS.includes(cells.verdict)) throw fault(`has the verdict “${word}”, which is none of ${VERDICTS.join(", ")}`);
    return [cells];
  });
}
