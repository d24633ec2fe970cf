"""Drives the review page as a person would."""

import csv
from pathlib import Path

import numpy as np


class Reviewer:
    """One browser profile at laptop size, offline, which notes every error and request."""

    def __init__(self, browser):
        self.profile = browser.new_context(viewport={"width": 1366, "height": 660}, offline=True)
        self.profile.set_default_timeout(300_000)  # A busy machine is no failure.
        self.errors, self.requests, self.dialogs = [], [], []
        self.page = self.new_tab()

    def new_tab(self):
        page = self.profile.new_page()
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("dialog", lambda dialog: (self.dialogs.append(dialog.type), dialog.accept()))
        return page

    def visit(self, out):
        self.page.goto(Path(out, "review.html").resolve().as_uri())
        self.wait()

    def wait(self):
        self.page.wait_for_selector("#traces[aria-busy=false]")

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.wait()

    def choose(self, settings):
        for name, value in settings.items():
            self.page.select_option(f"#{name}", str(value))
        self.wait()

    def comment(self, text):
        self.press("c")
        self.page.keyboard.insert_text(text)
        self.press("Enter")

    def save(self, path):
        """Save the table as `path`, and return its rows."""
        with self.page.expect_download() as download:
            self.page.keyboard.press("s")
        download.value.save_as(path)
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    def open_table(self, path):
        """Open a table, and return what the page says of it."""
        self.page.evaluate("tell('')")
        self.page.set_input_files("#file", path)
        message = self.page.wait_for_selector("#message").text_content()
        self.wait()
        return message

    def verdicts(self):
        """Each listed row's verdict, from the top."""
        return self.page.locator(".row").evaluate_all("rows => rows.map(row => row.classList[1])")

    def point_at(self, seconds):
        """Move the pointer to a time on the traces."""
        box = self.page.locator("#traces").bounding_box()
        x = self.page.evaluate("time => element('traces').xOf(time)", seconds)
        self.page.mouse.move(box["x"] + x, box["y"] + box["height"] / 2)
        self.wait()

    def traces(self):
        """The time of the first sample that is drawn, and each trace's microvolts by label."""
        start, traces = self.page.evaluate(
            "[view.signals.start, view.signals.traces.map(t => [t.label, [...t.samples].join()])]"
        )
        return start, {label: np.array(text.split(","), float) for label, text in traces}
