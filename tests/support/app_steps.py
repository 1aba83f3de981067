"""What a user does in the app, for its browser tests."""

import jtite_jax as jt
from browser import field, view


def cell(page, scenario, i=1, j=1, endpoint="toxicity"):
    return field(page, f"cell:{endpoint}:{i - 1}:{j - 1}:{scenario}")


def download(page, button, path):
    with page.expect_download() as started:
        page.click(button)
    started.value.save_as(path)
    return path


def saved_study(page, folder):
    return jt.load_study(download(page, "#study_toml", folder / "study.toml"))


def upload(page, selector, name, text):
    page.set_input_files(
        selector, {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
    )


def edit(page, key, text, back_to):
    view(page, "Design")
    field(page, key).fill(text)
    view(page, back_to)
