"""Ctrl-C at the moments that a signal from outside meets only by chance."""

import subprocess
import sys

import pytest

PROGRAM = """
import io, signal, time, zipfile
from jtite_jax.cli.main import app, main

signal.signal(signal.SIGINT, signal.default_int_handler)

def interrupt():
    signal.raise_signal(signal.SIGINT)

class Finalized:
    def __init__(self, last):
        self.last = last

    def __del__(self):
        self.last()

@app.command()
def plainly():
    interrupt()

@app.command()
def in_a_finalizer():
    Finalized(interrupt)
    for _ in range(3000):
        time.sleep(0.01)

@app.command()
def in_an_archive():
    with zipfile.ZipFile(io.BytesIO(), "w") as archive:
        member = archive.open("left open", "w")
        interrupt()

@app.command()
def with_faults():
    Finalized(lambda: 1 / 0)
    raise LookupError

main()
"""


def run(command):
    return subprocess.run([sys.executable, "-c", PROGRAM, command], capture_output=True, text=True)


@pytest.mark.parametrize("moment", ["plainly", "in-a-finalizer", "in-an-archive"])
def test_an_interrupt_ends_the_command_with_a_note_alone(moment):
    done = run(moment)
    assert done.returncode == 130
    assert done.stderr.strip() == "note: interrupted; if it had --out, the same command resumes"


def test_without_an_interrupt_no_fault_is_hidden():
    done = run("with-faults")
    assert done.returncode == 1
    assert "ZeroDivisionError" in done.stderr and "LookupError" in done.stderr
