"""`jtite app` in a real browser, for its tests. Run as a script, it times the app's Simulate view."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from playwright.sync_api import Browser, Locator, Page, expect, sync_playwright

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
PATIENCE = 180_000  # ms: a first result waits for the compiler


@contextmanager
def running_app(study: str, **environment: str) -> Iterator[str]:
    """Its address, with the token."""
    command = [sys.executable, "-m", "jtite_jax", "app", study]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | environment
    ) as process:
        try:
            yield next(line for line in process.stdout if line.startswith("http")).strip()
        finally:
            process.terminate()


@contextmanager
def chromium() -> Iterator[Browser]:
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


def field(page: Page, key: str) -> Locator:
    return page.locator(f'[data-key="{key}"]').locator("input, textarea")


def view(page: Page, name: str) -> None:
    page.get_by_role("tab", name=name).click()


def main() -> None:
    with running_app("paper-2x5") as address, chromium() as browser:
        page = browser.new_page()
        page.goto(address)
        for design in ("pocrm", "blrm"):
            for seed, threshold in enumerate(("0.2", "0.25", "0.3", "0.35"), 10 * len(design)):
                view(page, "Design")
                field(page, "rules.safety_threshold").fill(threshold)
                view(page, "Simulate")
                page.select_option("#run_designs", design)
                page.select_option("#run_scenarios", "T3.A1")
                page.fill("#seed", str(seed))
                began = time.perf_counter()
                page.click("#run")
                page.locator("#latest").get_by_text(f"seed {seed};").wait_for(timeout=PATIENCE)
                print(
                    f"{design}, threshold {threshold}: 1,000 trials shown after "
                    f"{time.perf_counter() - began:.1f} s"
                )


if __name__ == "__main__":
    main()
