"""Compiled folders, compilers, the cache and installation."""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import (
    CONSTRUCTS,
    EVERYTHING,
    EXAMPLES,
    NEURODSL,
    ROOT,
    command,
    digests,
    folder_contents,
    neurodsl,
    recordings,
    wait_for,
    write_every_feature,
)

import neurodsl as nd

LIF = EXAMPLES / "lif.nd"


def test_a_compiled_folder_builds_with_make_and_equals_run(here):
    assert neurodsl("compile", LIF, "--target", "openmp", "--emit-only").returncode == 0
    assert "τ dv/dt = -(v - V_leak) + I_ext" in (here / "build/lif/lif.c").read_text()
    done = command("make", "-j2", "-C", "build/lif", "CFLAGS=-Werror")
    assert done.returncode == 0, done.output
    options = ["--duration", "0.5s", "--seed", "3", "--set", "I_ext=0.0151 V", "--set", "cell.τ=17"]
    assert command("build/lif/lif", "--out", "alone", *options, env={"PATH": ""}).returncode == 0
    assert neurodsl("run", LIF, "--out", "python", *options).returncode == 0
    assert folder_contents("alone") == folder_contents("python")
    result = nd.run(LIF, "0.5 s", params={"I_ext": 15.1, "tau": 17})
    assert np.array_equal(np.loadtxt("alone/cell.v.dat")[:, 1], result["v"].values[:, 0])
    for wrong, status in (
        (["--set", "I_ext=1pA"], 1),
        (["--set", "nope=1"], 1),
        (["--duration", "0.5ms"], 1),
        (["--fast"], 2),
    ):
        done = command("build/lif/lif", *wrong)
        assert done.returncode == status and "error:" in done.stderr


def test_compiling_over_an_earlier_folder_removes_only_its_stale_files(here):
    assert neurodsl("compile", LIF, "--target", "cuda", "--emit-only", "--out", "c").returncode == 0
    flat = ["nd_common.h", "nd_runtime.h", "run.c", "run.o", "kernels.cu", "kernels.cu.o"]
    users = ["notes.txt", "mine.c", "threads_mine.c", "parallel/threads_mine.c"]
    for name in flat + users:
        (here / "c/runtime" / name).write_text("#error not to be compiled")
    assert neurodsl("compile", LIF, "--target", "c", "--out", "c").returncode == 0
    written = nd.load(LIF).source("c")
    found = {path.relative_to(here / "c").as_posix() for path in here.glob("c/runtime/**/*") if path.is_file()}
    assert found - set(written) == {f"runtime/{name}" for name in users} and not (here / "c/runtime/cuda").exists()
    assert {name for name in written if name.endswith((".c", ".h"))} <= set(nd.load("c").source())
    assert len(nd.run("c")["spikes"]) == 28


def test_a_compiled_folder_loads_without_sympy_or_a_compiler(here):
    for drive, spikes in (("15mV", 45), ("12mV", 28)):
        assert neurodsl("compile", LIF, "--out", "a folder", "--set", f"I_ext={drive}").returncode == 0
        assert len(nd.load("a folder").build().run()["spikes"]) == spikes
    script = (
        "import sys, neurodsl; print(len(neurodsl.run('a folder')['spikes']), {'sympy', 'lark'} & set(sys.modules))"
    )
    assert command(sys.executable, "-c", script, env={"CC": "none", "PATH": ""}).stdout == "28 set()\n"
    script = f"import sys, neurodsl; neurodsl.run({str(LIF)!r}); print(bool({{'sympy', 'lark'}} & set(sys.modules)))"
    assert [command(sys.executable, "-c", script).stdout for _ in range(2)][1] == "False\n"


@pytest.mark.parametrize("precision", ["double", pytest.param("single", marks=pytest.mark.slow)])
@pytest.mark.parametrize("write", [write_every_feature, lambda folder: shutil.copy(CONSTRUCTS, folder / "all.nd")])
def test_every_feature_is_clean_under_the_sanitizers(here, precision, write):
    write(here)
    assert neurodsl("compile", "all.nd", "--out", "c", "--emit-only", "--precision", precision).returncode == 0
    flags = "CFLAGS=-O1 -Werror -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
    done = command("make", "-j2", "-C", "c", flags, "model_all")
    assert done.returncode == 0, done.output
    done = command("c/model_all", "--threads", "3", "--out", "checked")
    assert done.returncode == 0 and not done.stderr, done.output
    assert neurodsl("run", "all.nd", "--out", "python", "--precision", precision).returncode == 0
    assert folder_contents("checked") == folder_contents("python")


def test_philox_gives_the_published_vectors(here):
    (here / "nd_config.h").write_text("typedef double real;")
    (here / "main.c").write_text("""
        #include <stdio.h>
        #include "nd_random.h"
        static void show(uint64_t key, nd_counter x) {
            for (int k = 0; k < 4; k++) printf("%08x ", nd_philox(key, x).word[k]);
        }
        int main(void) {
            show(0, (nd_counter){{0}});
            show(0x299f31d0a4093822, (nd_counter){{0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344}});
        }
    """)
    from neurodsl.toolchain.compilers import c_compiler

    c_compiler().run(["-I.", f"-I{ROOT}/templates/runtime/support", "main.c", "-o", "main"], here)
    assert command("./main").stdout == "6627e8d5 e169c58d bc57ac4c 9b00dbd8 d16cfe09 94fdcceb 5001e420 24126ea1 "


def test_text_stays_text(here):
    name = here / "a $(touch x) * b.nd"
    (here / "x*").mkdir()
    (here / "x*" / "{{ 1 }}??.csv").write_text("1\n2\n")
    name.write_text('dt = 1  # */ ??/ <script> \\\nI = 2 * input("x*/{{ 1 }}??.csv")\nduration = 2\ndv/dt = I # \\')
    assert neurodsl("compile", name, "--out", "c").returncode == 0
    assert command("c/a_touch_x_b", "--out", "r").returncode == 0
    assert np.loadtxt("r/cell.v.dat").tolist() == [[0, 0], [1, 2]]
    assert command("make", "-n", "-C", "c").returncode == 0 and not list(here.rglob("x"))


def test_missing_failing_and_limited_compilers(here, monkeypatch):
    for compiler, words in (("no-such-cc", "no such program"), ("false", "failed with status 1")):
        monkeypatch.setenv("CC", compiler)
        with pytest.raises(nd.BuildError, match=words):
            nd.run(LIF)
    if not shutil.which("cc"):
        pytest.skip("there is no cc to wrap")
    narrow = "-mno-avx" if os.uname().machine == "x86_64" else ""
    (here / "plain cc").write_text(f'#!/bin/sh\ncase "$*" in *fopenmp*) exit 1;; esac\nexec cc "$@" {narrow}\n')
    (here / "plain cc").chmod(0o755)
    monkeypatch.setenv("CC", str(here / "plain cc"))
    assert len(nd.run(EVERYTHING)["cells.spikes"]) > 100
    with pytest.raises(nd.BuildError, match=r"(?s)has no OpenMP.*install"):
        nd.run(LIF, target="openmp")


def test_builds_share_a_cache_and_survive_a_kill_and_damage(here):
    env, cache = os.environ | {"NEURODSL_CACHE": str(here / "cache")}, here / "cache"

    def start():
        return subprocess.Popen(
            [*NEURODSL, "run", LIF], env=env, stdout=subprocess.PIPE, text=True, start_new_session=True
        )

    victim = start()
    wait_for(lambda: list(cache.glob("objects-*.draft*")))
    jobs = [start() for _ in range(6)]
    os.killpg(victim.pid, signal.SIGKILL)
    victim.communicate()
    assert all("28 spikes" in job.communicate()[0] for job in jobs)
    for pattern in ("linked-*/*.so", "source-*/*.c", "grammar-*/tables", "binding-*/*.py"):
        (path,) = cache.glob(pattern)
        path.write_bytes(path.read_bytes()[:500])
    assert "28 spikes" in start().communicate()[0]


def test_the_cache_tells_processors_apart(monkeypatch):
    from neurodsl.toolchain import compilers

    before = compilers.c_compiler().identity
    monkeypatch.setattr(compilers, "processor", lambda: "another")
    assert compilers.c_compiler().identity != before


def test_clang_gives_the_same_bits(monkeypatch):
    if not shutil.which("clang"):
        pytest.skip("clang is not installed")
    expected = digests(recordings(nd.run(EVERYTHING)))
    monkeypatch.setenv("CC", "clang -Wall -Wextra -Werror -Wno-unused-command-line-argument")
    assert digests(recordings(nd.run(EVERYTHING))) == expected


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_installed_copy_runs_an_example(here, kind):
    pip = [sys.executable, "-m", "pip", "-q"]
    offline = ["--no-deps", "--no-build-isolation"]
    source = f"git+file://{ROOT}"
    if kind == "wheel":
        assert command(*pip, "wheel", *offline, "-w", here, ROOT).returncode == 0
        (source,) = here.glob("*.whl")
    elif not (ROOT / ".git").exists():
        pytest.skip("this copy is no git checkout")
    done = command(*pip, "install", *offline, "--target", "site", source)
    assert done.returncode == 0, done.output
    env = {"PYTHONPATH": str(here / "site")}
    assert command(sys.executable, "-c", "import neurodsl; print(neurodsl.__file__)", env=env).stdout.startswith(
        str(here)
    )
    assert command("site/bin/neurodsl", "examples", "lif", env=env).returncode == 0
    assert "28 spikes" in command("site/bin/neurodsl", "run", "lif.nd", env=env).stdout
