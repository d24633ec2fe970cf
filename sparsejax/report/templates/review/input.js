// Connects the keys, the pointer and the controls to the actions, and starts the page.

const SETTINGS = ["montage", "gain", "high-pass", "low-pass", "notch", "seconds", "order"];
const GRAB_PIXELS = 8;

const KEYS = {
  a: () => giveVerdict("accepted"),
  r: () => giveVerdict("rejected"),
  u: () => giveVerdict("unsure"),
  x: () => giveVerdict("unreviewed"),
  z: undo,
  s: save,
  c: () => element("comment").focus(),
  n: () => addSeizure(markedTime()),
  o: () => view.row && editRow(withEdge(view.row, "onset", markedTime())),
  e: () => view.row && editRow(withEdge(view.row, "end", markedTime())),
  m: nextMontage,
  "+": () => stepGain(-1),
  "=": () => stepGain(-1),
  "-": () => stepGain(1),
  "?": () => element("help").showModal(),
  delete: removeAdded,
  arrowleft: (shift) => scrollPage(view.start - (shift ? view.seconds : 1)),
  arrowright: (shift) => scrollPage(view.start + (shift ? view.seconds : 1)),
  pageup: () => scrollPage(view.start - view.seconds),
  pagedown: () => scrollPage(view.start + view.seconds),
  arrowup: (shift) => (shift ? scrollChannels(-8) : stepRow(-1)),
  arrowdown: (shift) => (shift ? scrollChannels(8) : stepRow(1)),
  home: () => scrollToTime(view.row?.onset ?? 0),
  end: () => scrollToTime(view.row ? rowEnd(view.row) : view.recording.duration),
};

function onKey(event) {
  // On a keyboard that types no Latin letters, a key's position stands for its letter.
  const foreign = event.key.charCodeAt(0) > 0x24f && event.code.startsWith("Key");
  const key = (foreign ? event.code.slice(3) : event.key).toLowerCase();
  const command = event.ctrlKey || event.metaKey;
  if (element("help").open || event.altKey) return;
  if (event.target.type === "text" && !(command && key === "s")) {
    if (key === "enter" || key === "escape") event.target.blur();
    return;
  }
  if (!Object.hasOwn(KEYS, key) || (command && !"sz".includes(key))) return;
  if (event.target.tagName === "SELECT" && key.startsWith("arrow")) return;
  event.preventDefault();
  // A key that is held down must not judge rows that nobody has seen.
  if (event.repeat && "arunsz".includes(key)) return;
  tell("");
  KEYS[key](event.shiftKey);
}

/** Follow the pointer over a canvas until its button is released. */
function track(canvas, event, move, release) {
  canvas.setPointerCapture(event.pointerId);
  canvas.onpointermove = ({ offsetX }) => move(offsetX);
  canvas.onlostpointercapture = () => {
    canvas.onpointermove = canvas.onlostpointercapture = null;
    release?.();
  };
}

function edgeAt(canvas, x) {
  if (!view.row || !canvas.xOf) return null;
  const [toOnset, toEnd] = [view.row.onset, rowEnd(view.row)].map((time) => Math.abs(canvas.xOf(time) - x));
  return Math.min(toOnset, toEnd) > GRAB_PIXELS ? null : toOnset < toEnd ? "onset" : "end";
}

/** Drag the row's onset or end, if the pointer is on one. Returns whether it is. */
function dragEdge(canvas, event) {
  const edge = edgeAt(canvas, event.offsetX);
  if (!edge) return false;
  const { row } = view;
  const before = { onset: row.onset, duration: row.duration };
  const move = (x) => {
    const limits = edge === "onset" ? [0, before.onset + before.duration - SHORTEST_ROW] : [before.onset + SHORTEST_ROW, Infinity];
    Object.assign(row, withEdge({ ...row, ...before }, edge, clamp(canvas.timeAt(x), ...limits)));
    draw();
  };
  track(canvas, event, move, () => {
    const after = { onset: row.onset, duration: row.duration };
    Object.assign(row, before);
    if (proposalKey(after) !== proposalKey(before)) editRow(after);
  });
  return true;
}

function connectPointer() {
  const [traces, strip, map] = ["traces", "strip", "map"].map(element);
  traces.addEventListener("pointermove", ({ offsetX }) => {
    view.pointer = offsetX;
    traces.style.cursor = edgeAt(traces, offsetX) ? "ew-resize" : "crosshair";
  });
  traces.onpointerleave = () => (view.pointer = null);
  traces.onpointerdown = (event) => {
    if (event.button || dragEdge(traces, event)) return;
    const [start, secondsPerPixel] = [view.start, traces.timeAt(1) - traces.timeAt(0)];
    track(traces, event, (x) => scrollPage(start + (event.offsetX - x) * secondsPerPixel));
  };
  traces.onwheel = (event) => {
    event.preventDefault();
    const sideways = Math.abs(event.deltaX) > Math.abs(event.deltaY);
    if (!sideways && view.signals.traces.length > tracesThatFit(traces)) scrollChannels(Math.sign(event.deltaY));
    else scrollPage(view.start + ((sideways ? event.deltaX : event.deltaY) * view.seconds) / 1000);
  };
  strip.onpointerdown = (event) => {
    view.heldStrip = surroundings();
    const move = (x) => scrollPage(clamp(strip.timeAt(x), ...view.heldStrip) - view.seconds / 2);
    move(event.offsetX);
    track(strip, event, move, () => (view.heldStrip = null));
  };
  map.onclick = ({ offsetX }) => {
    const distance = (row) => Math.max(map.xOf(row.onset) - offsetX, offsetX - map.xOf(rowEnd(row)));
    const [nearest] = rowsOf(view.recording).sort((a, b) => distance(a) - distance(b));
    if (nearest && distance(nearest) < GRAB_PIXELS) show(nearest);
    else show(null, view.recording, map.timeAt(offsetX));
  };
}

function connectControls() {
  for (const id of SETTINGS) {
    element(id).onchange = ({ target }) => changeSetting(id, target.value);
  }
  // The keys must go on working after a choice from a list.
  for (const select of document.querySelectorAll("select")) select.addEventListener("change", () => select.blur());
  element("recording").append(...REVIEW.recordings.map(({ name }, n) => Object.assign(new Option(shorten(name, 24), n), { title: name })));
  element("recording").onchange = ({ target }) => {
    const recording = REVIEW.recordings[target.value];
    show(listedRows().find((row) => row.recording === recording), recording);
  };
  for (const button of document.querySelectorAll("[data-key]")) {
    button.onclick = () => {
      tell("");
      button.blur();
      KEYS[button.dataset.key]();
    };
  }
  for (const edge of ["onset", "end"]) {
    element(edge).onchange = ({ target }) => {
      const time = parseClockTime(view.recording, target.value, view.row.onset);
      tell(Number.isNaN(time) ? `“${target.value}” is no time in this recording. Type hours:minutes:seconds.` : "");
      if (Number.isNaN(time)) return refresh();
      editRow(withEdge(view.row, edge, time));
      scrollToTime(time);
    };
  }
  let typing = false;
  element("comment").onblur = () => (typing = false);
  element("comment").oninput = ({ target }) => {
    editRow({ comment: target.value });
    if (typing) review.history.pop(); // A whole comment is undone at once.
    typing = true;
  };
  element("open").onclick = () => element("file").click();
  element("file").onchange = async ({ target }) => {
    if (target.files.length) await openFile(target.files[0]);
    target.value = "";
  };
  element("message").onclick = () => tell("");
  addEventListener("keydown", onKey);
  addEventListener("beforeunload", (event) => review.unsaved.size && event.preventDefault());
  // The same review may be open in a second tab.
  addEventListener("storage", ({ key }) => {
    const recording = REVIEW.recordings.find(({ id }) => key === STORAGE_PREFIX + id);
    if (!recording) return;
    restoreWork(recording);
    review.history = [];
    view.row = (view.row && findRow(view.row)) ?? null;
    refresh();
    draw();
  });
}

function startReview() {
  const stored = readStored("settings") ?? {};
  for (const gain of ROUND_GAINS) if ((gain >= 10 && gain <= 2000) || gain === Number(stored.gain)) offerGain(gain);
  for (const id of SETTINGS) if (id in stored) element(id).value = stored[id];
  view.wantedMontage = element("montage").value;
  applySettings();
  review.others = readStored(OTHER_RECORDINGS) ?? [];
  const fresh = REVIEW.recordings.filter((recording) => !restoreWork(recording));
  try {
    if (REVIEW.saved) openTable(REVIEW.saved, fresh);
  } catch (error) {
    tell(`${REVIEW.table.name} in this folder was not opened: ${error.message}.`);
  }
  connectControls();
  connectPointer();
  show(nextUnreviewed() ?? listedRows()[0]);
  new ResizeObserver(draw).observe(element("traces"));
}

startReview();
