"""How the commands show warnings."""

import warnings

from helpers import EXAMPLES, neurodsl

from neurodsl.cli.status import showing_warnings
from neurodsl.support.warning import warn

DOUBTFUL = "duration = 20 ms\nuse LIF(I_e = 1 nA)\ntau_M = 50 ms\n"
SHOWN = """m.nd:3:1: warning: nothing reads tau_M, so it has no effect
  tau_M = 50 ms
  ^^^^^
  hint: did you mean τ_m? Then write `τ_m = 50 ms`
"""


def test_each_command_shows_them_once_from_the_cache_too(here):
    (here / "m.nd").write_text(DOUBTFUL)
    for words in (["check"], ["run"], ["run"], ["check"], ["compile", "--emit-only"], ["explain"]):
        done = neurodsl(*words, "m.nd")
        assert (done.returncode, done.stderr) == (0, SHOWN), words


def test_strict_fails_on_a_warning_whatever_python_is_told(here):
    (here / "m.nd").write_text(DOUBTFUL)
    for action in ("default", "ignore", "error"):
        done = neurodsl("check", "--strict", "m.nd", env={"PYTHONWARNINGS": action})
        assert (done.returncode, done.stdout, done.stderr) == (1, "m.nd: no errors, 1 warning\n", SHOWN)
    assert neurodsl("check", "--strict", EXAMPLES / "lif.nd").returncode == 0


def test_strict_fails_on_a_warning_about_a_data_file(here):
    (here / "e.csv").write_text("pre,post,wieght\n0,1,2\n")
    text = 'population a[2]:\n    use LIF\nprojection p from a to a:\n    connect: edges("e.csv")\n'
    (here / "m.nd").write_text(text + "    on pre: post.v += 1 mV\n")
    done = neurodsl("check", "--strict", "m.nd")
    assert done.returncode == 1 and done.stderr.startswith("warning: p does not use the column wieght")


def test_a_warning_from_a_run_has_no_place_in_python(here):
    (here / "m.nd").write_text("duration = 5 ms\nspikes: [1 ms, 2 ms]\nrefractory: 3 ms\n")
    done = neurodsl("run", "m.nd")
    message, hint = done.stderr.splitlines()
    assert done.returncode == 0 and message.startswith("warning: 1 of the spikes") and hint.startswith("  hint: ")


def test_a_warning_that_is_raised_again_is_shown_once(capsys):
    with showing_warnings():
        warnings.simplefilter("always")
        for message in ("one", "two", "one"):
            warn(message)
    assert capsys.readouterr().err == "warning: one\nwarning: two\n"
