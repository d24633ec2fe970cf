// Zero-phase filters, which equal SciPy's sosfiltfilt over second-order Butterworth filters
// (scipy.signal.butter) and a notch (scipy.signal.iirnotch).

const NOTCH_QUALITY = 15; // 3 to 4 Hz wide, which allows for the drift of the mains.

/** Second-order sections [b0, b1, b2, a1, a2]. A filter that is 0, or beyond Nyquist, is left out. */
function designFilters(rate, { highPass, lowPass, notch }) {
  const sections = [];
  const usable = (hertz) => hertz > 0 && hertz < rate / 2;
  for (const [hertz, high] of [[highPass, true], [lowPass, false]]) {
    if (!usable(hertz)) continue;
    const k = Math.tan((Math.PI * hertz) / rate);
    const scale = 1 / (1 + Math.SQRT2 * k + k * k);
    const b = high ? scale : k * k * scale;
    sections.push([b, high ? -2 * b : 2 * b, b, 2 * (k * k - 1) * scale, (1 - Math.SQRT2 * k + k * k) * scale]);
  }
  if (usable(notch)) {
    const angle = (2 * Math.PI * notch) / rate;
    const gain = 1 / (1 + Math.tan(angle / NOTCH_QUALITY / 2));
    sections.push([gain, -2 * gain * Math.cos(angle), gain, -2 * gain * Math.cos(angle), 2 * gain - 1]);
  }
  return sections;
}

/** The seconds of EEG needed on each side of a page for the filters to settle to about 0.01%. */
function settlingSeconds({ highPass }) {
  return Math.max(2, highPass ? 2 / highPass : 0);
}

/** Filter in place. Each run of samples between gaps (NaN) is filtered by itself. */
function filterSamples(samples, sections) {
  for (let first = 0; first < samples.length && sections.length; first++) {
    let last = first;
    while (last < samples.length && !Number.isNaN(samples[last])) last++;
    if (last > first) filterBothWays(samples.subarray(first, last), sections);
    first = last;
  }
}

function filterBothWays(run, sections) {
  // As SciPy does, extend each end by its reflection through the end point.
  const n = run.length;
  const pad = Math.min(3 * (2 * sections.length + 1), n - 1);
  const padded = new Float64Array(n + 2 * pad);
  padded.set(run, pad);
  for (let i = 1; i <= pad; i++) {
    padded[pad - i] = 2 * run[0] - run[i];
    padded[pad + n - 1 + i] = 2 * run[n - 1] - run[n - 1 - i];
  }
  for (let pass = 0; pass < 2; pass++) {
    filterForwards(padded, sections);
    padded.reverse();
  }
  run.set(padded.subarray(pad, pad + n));
}

function filterForwards(samples, sections) {
  let level = samples[0];
  for (const [b0, b1, b2, a1, a2] of sections) {
    // Start in the steady state for the first sample, so that an offset causes no transient.
    const settled = (level * (b0 + b1 + b2)) / (1 + a1 + a2);
    let z1 = settled - b0 * level;
    let z2 = b2 * level - a2 * settled;
    for (let i = 0; i < samples.length; i++) {
      const x = samples[i];
      const y = b0 * x + z1;
      z1 = b1 * x - a1 * y + z2;
      z2 = b2 * x - a2 * y;
      samples[i] = y;
    }
    level = settled;
  }
}
