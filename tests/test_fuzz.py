"""The fuzzer runs as a script, where its imports differ from those under pytest."""

import re
import sys

import pytest
from helpers import ROOT, command


def test_the_fuzzer_runs_as_a_script():
    pytest.importorskip("pyneuroml")
    done = command(sys.executable, ROOT / "tests" / "fuzz.py", 0.1)
    assert done.returncode == 0 and re.match(r"[1-9]\d* models, \d+ data files, 0 findings", done.stdout), done.output
