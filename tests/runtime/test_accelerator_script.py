import json
import subprocess
import sys

import pytest

import accelerator

if sys.platform != "linux":
    pytest.skip("the script is for Linux", allow_module_level=True)

STAND_IN = """
import json, sys, time
name = json.loads(sys.argv[1])[0]
print("a library's greeting")
print(json.dumps({"name": name}), flush=True)
time.sleep(600) if name == "hangs" else sys.exit(name == "fails")
"""


def test_a_part_that_hangs_or_fails_keeps_its_figures_and_is_named(tmp_path, monkeypatch):
    (tmp_path / "accelerator_parts.py").write_text(STAND_IN)
    monkeypatch.setattr(accelerator, "SCRIPTS", tmp_path)
    survey = accelerator.Survey(tmp_path / "table.md", tmp_path, 1000)
    assert list(survey.part(1, "works")) == [{"name": "works"}] and not survey.failed
    assert len(list(survey.part(1, "fails"))) == 1 and survey.failed
    list(survey.part(0.002, "hangs"))
    failed, late = (tmp_path / "table.md").read_text().splitlines()
    assert "`fails` | FAILED" in failed and "`hangs` | ran out of time" in late


def test_its_parts_need_no_library_for_documents():
    script = """
import json, sys
sys.modules.update(dict.fromkeys(["docx", "openpyxl", "pyreadstat"]))
import accelerator_parts as parts
parts.jt.calibrate, parts.jt.simulate
print(json.dumps(next(parts.describe()) | parts.peak_memory()))
"""
    said = subprocess.check_output([sys.executable, "-c", script], cwd=accelerator.SCRIPTS)
    assert json.loads(said)["host_MB"] > 50
