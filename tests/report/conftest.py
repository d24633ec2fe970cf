import os
import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    """Debian's Chromium. Without it a test skips, unless SPARSEJAX_REQUIRE_EEG is set, as in CI."""
    if not (program := shutil.which("chromium")):
        stop = pytest.fail if os.environ.get("SPARSEJAX_REQUIRE_EEG") else pytest.skip
        stop("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # No name resolves, so that the browser's own services reach no network either.
        yield playwright.chromium.launch(
            executable_path=program, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
