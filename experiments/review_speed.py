"""Time the review page on a simulated day with 200 seizures, and measure its folder.

python -m experiments.review_speed

It needs Chromium and the `test` extra. With --out, the results are kept and used again.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from absl import flags
from playwright.sync_api import sync_playwright

import sparsejax as sj
from experiments.detection_speed import CHANNELS, RATE
from experiments.recordings import run_script

DAY, SEIZURES = 86_400, 200
KEYS = {
    "Verdict, and the next event": "a",
    "Previous event, not yet loaded": "ArrowUp",
    "Scroll a second": "ArrowRight",
    "Scroll a page": "PageDown",
    "Montage": "m",
    "Gain": "-",
}
PRESSES = 30

# From the key's event until the frame that shows the new traces has been painted.
_STOPWATCH = """() => {
  const traces = document.getElementById("traces");
  addEventListener("keydown", ({ timeStamp }) => {
    window.answered = new Promise((resolve) => {
      const poll = () => traces.ariaBusy === "true" ? setTimeout(poll)
        : requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - timeStamp)));
      poll();
    });
  });
}"""


def write_day(out: Path) -> None:
    """Detect in a day whose seizures last from 20 to 90 s, and write the results."""
    durations = np.random.default_rng(0).uniform(20, 90, SEIZURES).round()
    onsets = (np.arange(SEIZURES) + 0.5) * DAY / SEIZURES
    day = sj.data.simulate_recording(DAY, zip(onsets, durations, strict=True), channels=CHANNELS)
    sj.report.write_detection(sj.detect(sj.load_model("builtin"), day, progress=True), out)


def time_page(out: Path, chromium: str) -> None:
    with sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = playwright.chromium.launch(executable_path=chromium, args=offline)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        start = time.perf_counter()
        page.goto((out / "review.html").resolve().as_uri())
        page.wait_for_selector("#traces[aria-busy=false]")
        print(f"Opens, with traces drawn, in {time.perf_counter() - start:.2f} s")
        print(", ".join(page.locator(".heading").all_text_contents()))
        page.evaluate(_STOPWATCH)
        print("\n| Key | Median | Slowest |\n| --- | --- | --- |")
        for place, (name, key) in enumerate(KEYS.items()):
            page.locator(".row").nth(35 * place).click()
            times = []
            for press in range(PRESSES):
                # Paging turns back before it leaves the stored EEG, where there is nothing to draw.
                back = {"PageDown": "PageUp", "-": "+"}.get(key, key)
                page.keyboard.press(back if press // 5 % 2 else key)
                times.append(page.evaluate("window.answered"))
                page.wait_for_timeout(150)
            print(f"| {name} | {np.median(times):.0f} ms | {max(times):.0f} ms |")


def main() -> None:
    if not (chromium := shutil.which("chromium")):
        sys.exit("chromium is not installed")
    with tempfile.TemporaryDirectory() as temporary:
        out = Path(flags.FLAGS.out or temporary)
        if not (out / "review.html").exists():
            write_day(out)
        size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
        print(f"A simulated day, {len(CHANNELS)} channels at {RATE} Hz: {size / 1e6:.0f} MB")
        time_page(out, chromium)


if __name__ == "__main__":
    flags.DEFINE_string("out", None, "Keep the results in this folder, or use those that it has.")
    run_script(main)
