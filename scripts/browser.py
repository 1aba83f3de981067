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
def running_app(study: str, **environment: str) -> Iterator[tuple[str, subprocess.Popen]]:
    """Its address, with the token; and its process."""
    command = [sys.executable, "-m", "jtite_jax", "app", study]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | environment
    ) as process:
        try:
            yield next(line for line in process.stdout if line.startswith("http")).strip(), process
        finally:
            process.terminate()


@contextmanager
def chromium() -> Iterator[Browser]:
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


def field(page: Page, key: str) -> Locator:
    return page.locator(f'[data-field="{key}"]:visible')


def says(page: Page, key: str) -> Locator:
    """The app's word on a control or a result."""
    return page.locator(f'[data-key="{key}"]:visible > .says')


def view(page: Page, name: str) -> None:
    page.get_by_role("tab", name=name).click()


def run_only(page: Page, design: str, *scenarios: str) -> None:
    """In the Simulate view."""
    field(page, f"choice:design:{design}").check()
    for box in page.locator('[data-field^="choice:design:"]').all():
        box.set_checked(box.get_attribute("data-field") == f"choice:design:{design}")
    page.get_by_role("button", name="Tick none").click()
    expect(page.locator('[data-field^="choice:scenario:"]:checked')).to_have_count(0)
    for scenario in scenarios:
        field(page, f"choice:scenario:{scenario}").check()


def main() -> None:
    with running_app("paper-2x5") as (address, _), chromium() as browser:
        page = browser.new_page()
        page.goto(address)
        for design in ("pocrm", "blrm"):
            view(page, "Simulate")
            run_only(page, design, "T3.A1")
            for seed, threshold in enumerate(("0.2", "0.25", "0.3", "0.35"), 10 * len(design)):
                view(page, "Design")
                field(page, "rules.safety_threshold").fill(threshold)
                view(page, "Simulate")
                page.fill("#seed", str(seed))
                began = time.perf_counter()
                page.click("#run")
                page.locator("#run_result").get_by_text(f"seed {seed};").wait_for(timeout=PATIENCE)
                print(
                    f"{design}, threshold {threshold}: 1,000 trials shown after "
                    f"{time.perf_counter() - began:.1f} s"
                )


if __name__ == "__main__":
    main()
