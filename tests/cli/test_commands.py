"""The commands, their exit statuses, and what they show on a terminal."""

import os
import signal
import subprocess

import pytest
from helpers import (
    EXAMPLES,
    NEURODSL,
    neurodsl,
)

LIF = EXAMPLES / "lif.nd"


def test_commands_and_exit_statuses(here):
    assert "cuba" in neurodsl("examples").stdout and neurodsl("examples", "lif").returncode == 0
    done = neurodsl("run", "lif.nd", "--out", "r.nc", "--profile")
    assert "28 spikes" in done.stdout and "delivery" in done.stdout
    assert neurodsl("plot", "r.nc", "--out", "r.png").returncode == 0 and (here / "r.png").stat().st_size > 5000
    assert neurodsl("check", "lif.nd").returncode == 0
    assert "C compiler" in neurodsl("doctor").stdout
    (here / "lif.nd").write_text("dv/dt = -v/tua\ntau = 1 ms\nx = 1 +")
    (here / "Makefile").write_text("mine")
    done = neurodsl("check", "lif.nd")
    assert done.returncode == 1 and "lif.nd:1:12: error" in done.stderr and "lif.nd:3:" in done.stderr
    for words in (
        ["examples", "lif"],
        ["run", "none.nd"],
        ["compile", LIF, "--out", "."],
        ["plot", "lif.nd", "--out", "x.png"],
    ):
        assert neurodsl(*words).returncode == 1
    for words in ([], ["run"], ["run", LIF, "--threads", "0"], ["run", LIF, "--set", "tau"], ["examples", "nope"]):
        assert neurodsl(*words).returncode == 2


@pytest.mark.parametrize("sign", [b"Compiling", b"%"])
def test_a_terminal_shows_signs_of_life(sign, tmp_path):
    import pty

    ours, theirs = pty.openpty()
    words = [*NEURODSL, "run", EXAMPLES / "cuba.nd", "--duration", "1000s"]
    env = os.environ | {"TERM": "xterm"} | ({"NEURODSL_CACHE": str(tmp_path)} if sign == b"Compiling" else {})
    with subprocess.Popen(words, stderr=theirs, stdout=subprocess.DEVNULL, env=env) as process:
        os.close(theirs)
        shown = b""
        while sign not in shown:
            shown += os.read(ours, 1000)
            assert sign in shown or b"%" not in shown
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    os.close(ours)
