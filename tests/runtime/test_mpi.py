"""The target mpi, under a real mpiexec."""

import importlib.util
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import mpi_jobs
import pytest
from helpers import CONSTRUCTS, EVERYTHING, EXAMPLES, NEURODSL, command, folder_contents, neurodsl, outcome

import neurodsl as nd
from neurodsl.toolchain.compilers import mpi_programs, processor

LAUNCHERS = mpi_programs("mpiexec")
pytestmark = pytest.mark.skipif(not (LAUNCHERS and importlib.util.find_spec("mpi4py")), reason="MPI is not installed")


each_network = pytest.mark.parametrize("path", [EVERYTHING, CONSTRUCTS], ids=lambda path: path.stem)


def job(name, ranks, *arguments, **options):
    return command(LAUNCHERS[0], "-n", ranks, sys.executable, mpi_jobs.__file__, name, *arguments, **options)


def reports(name, ranks, *arguments):
    done = job(name, ranks, *arguments)
    assert done.returncode == 0, done.output
    return [json.loads(Path(f"rank{rank}.json").read_text()) for rank in range(ranks)]


@pytest.fixture(scope="module")
def on_one_thread():
    return mpi_jobs.every_example("c")


@pytest.mark.parametrize("ranks", [1, 2, 3, pytest.param(5, marks=pytest.mark.slow)])
def test_every_example_gives_the_same_bits_on_every_rank(here, on_one_thread, ranks):
    for by_threads in reports("examples", ranks):
        assert by_threads == [on_one_thread, on_one_thread]


@each_network
def test_a_checkpoint_moves_between_threads_and_ranks(here, path):
    sim = nd.load(path).build(threads=3)
    sim.run("11.4 ms")
    sim.save("state.nc")
    expected = outcome(sim, 10)
    assert reports("restore", 2, path) == [expected] * 2
    sim.restore("again.nc")
    assert outcome(sim, 10) == expected


def test_a_wide_recording_is_whole_on_every_rank(here):
    assert reports("wide", 3) == [outcome(nd.load(EXAMPLES / "optical_flow.nd").build(params={"N": 4200}), 11)] * 3


def test_arrays_for_synapses_and_given_spikes_with_warnings_on_one_rank(here):
    found, said = mpi_jobs.with_synaptic_arrays("c")
    assert len(said) == 1 and said[0].startswith("2 of the spikes")
    assert reports("synaptic_arrays", 3) == [[found, said], [found, []], [found, []]]


def test_a_nan_that_one_rank_computes_is_found_on_the_rank_that_reads_it(here):
    expected = mpi_jobs.passed_on_nans("c")
    assert all("p.w became NaN" in message for message in expected)
    assert reports("nan_from_another_rank", 2) == [expected] * 2


def test_of_the_failures_of_several_ranks_the_first_is_reported(here):
    assert reports("failures_on_several_ranks", 3) == [mpi_jobs.first_failures("c")] * 3


def test_communicators_run_apart(here):
    expected = [outcome(nd.load(EVERYTHING).build(seed=seed), 10) for seed in (0, 1)]
    assert reports("split", 3) == [*expected, expected[0]]


@each_network
def test_the_command_and_the_c_project(here, path):
    assert neurodsl("run", path, "--target", "c", "--out", "serial").returncode == 0
    done = neurodsl("run", path, "--ranks", "3", "--out", "ranks", "--profile")
    assert done.returncode == 0 and done.stdout.count("3 ranks") == 1, done.output
    assert neurodsl("compile", path, "--target", "mpi", "--out", "c").returncode == 0
    assert command(LAUNCHERS[0], "-n", 2, f"c/{path.stem}", "--out", "alone").returncode == 0
    assert folder_contents("serial") == folder_contents("ranks") == folder_contents("alone")
    done = command(f"c/{path.stem}", env={"OMPI_COMM_WORLD_SIZE": "2"})
    assert done.returncode == 1 and "Open MPI" in done.stderr and "MPICH" in done.stderr


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("blow_up", "became infinite in neuron 255"),
        ("crash", "ValueError: only here"),
        ("crash_before_build", "ValueError: only here"),
    ],
)
def test_an_error_on_one_rank_stops_all_with_one_message(here, name, words):
    done = job(name, 3)
    assert done.returncode != 0 and done.stderr.count(words) == 1, done.output


@pytest.mark.parametrize("status", [0, 3])
def test_a_rank_that_exits_ends_the_job(here, status):
    done = job("leave", 3, status)
    assert done.returncode != 0 and done.stderr.count("rank 1 has exited") == 1, done.output


def test_a_rank_that_exits_before_the_first_build_ends_the_job(here):
    done = job("leave_before_build", 3)
    assert done.returncode != 0 and done.stderr.count("rank 1 has exited") == 1, done.output


def test_arrays_that_differ_between_ranks_give_a_warning(here):
    assert reports("give_different_arrays", 2) == [["p.pre", "x", "a.I"], []]


def test_ranks_that_make_different_calls_get_an_error(here):
    assert reports("disagree", 2) == [[["`out`", "checkpoints", "calls", "simulations", "parameters"], 1]] * 2


def test_a_script_may_free_its_communicators_and_finalize(here):
    done = job("free_communicators", 2)
    assert done.returncode == 0 and not done.output


def check_a_signal_keeps_the_result_and_the_checkpoint(number, environment):
    Path("long.nd").write_text("population cells[1000]:\n    use Poisson(rate = 1 Hz)\n")
    run = ["run", "long.nd", "--ranks", "2", "--duration", "1e5s", "--out", f"{number}.nc", "--save", "state.nc"]
    with subprocess.Popen([*NEURODSL, *run], env=os.environ | environment) as process:
        while process.poll() is None and not Path(f"{number}.partial.nc").exists():
            time.sleep(0.05)
        time.sleep(0.3)
        process.send_signal(number)
        assert process.wait(60) == 130
    sim = nd.load("long.nd").build()
    sim.restore("state.nc")
    assert sim.t == nd.read(f"{number}.nc").stop > 0


def test_a_signal_to_the_command_reaches_its_ranks(here):
    check_a_signal_keeps_the_result_and_the_checkpoint(signal.SIGTERM, {})


def test_the_command_fails_with_one_message(here):
    done = neurodsl("run", EXAMPLES / "cuba.nd", "--ranks", "3", "--set", "N=101")
    assert done.returncode == 1 and done.stderr.count("whole number") == 1


def test_mismatched_libraries_are_named(here):
    done = neurodsl("run", EXAMPLES / "lif.nd", "--target", "mpi", env={"OMPI_COMM_WORLD_SIZE": "2"})
    assert done.returncode == 1 and "from Open MPI, but mpi4py uses MPICH" in done.stderr
    (here / "mpi.h").write_text("#define OPEN_MPI 1\n")
    done = neurodsl("run", EXAMPLES / "lif.nd", "--target", "mpi", env={"MPICC": f"cc -I{here}"})
    assert done.returncode == 1 and "mpi4py uses MPICH" in done.stderr and "Open MPI" in done.stderr


def test_the_scripts_own_messages_stay_apart(here):
    assert reports("own_messages", 2) == [True, True]


def test_srun_without_pmi_is_named(here):
    assert neurodsl("compile", EXAMPLES / "lif.nd", "--target", "mpi", "--out", "c").returncode == 0
    tasks = {"SLURM_STEP_NUM_TASKS": "3"}
    for done in (neurodsl("run", EXAMPLES / "lif.nd", "--target", "mpi", env=tasks), command("c/lif", env=tasks)):
        assert done.returncode == 1 and "--mpi=pmix" in done.stderr


@pytest.mark.skipif("avx2" not in processor(), reason="it needs two widths of vectors")
def test_ranks_with_vectors_of_different_widths_say_so(here):
    run = [*NEURODSL, "run", EXAMPLES / "rallpack1.nd", "--target", "mpi"]
    done = command(LAUNCHERS[0], "-n", 1, *run, ":", "-n", 1, "env", "CC=cc -march=x86-64", *run)
    assert done.returncode and done.stderr.count("others for 128") == 1, done.output


@pytest.mark.skipif("OPEN_MPI_PREFIX" not in os.environ, reason="it needs an environment with Open MPI and mpi4py")
def test_open_mpi_over_tcp(here):
    prefix = Path(os.environ["OPEN_MPI_PREFIX"])
    (here / "path").mkdir()
    (here / "path" / "mpi4py").symlink_to(next(prefix.glob("lib/python3.*/site-packages/mpi4py")))
    environment = {
        "PATH": f"{prefix / 'bin'}:{os.environ['PATH']}",
        "PYTHONPATH": f"{here / 'path'}:{os.environ.get('PYTHONPATH', '')}",
        **{"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"},
        **{"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "tcp,self", "OMPI_MCA_btl_tcp_if_include": "lo"},
    }
    assert neurodsl("run", CONSTRUCTS, "--out", "serial").returncode == 0
    done = neurodsl("run", CONSTRUCTS, "--ranks", "3", "--out", "ranks", env=environment)
    assert done.returncode == 0 and folder_contents("ranks") == folder_contents("serial"), done.output
    done = neurodsl("run", EXAMPLES / "cuba.nd", "--ranks", "2", "--set", "N=101", env=environment)
    assert done.returncode == 1 and done.stderr.count("whole number") == 1, done.output
    for number in (signal.SIGINT, signal.SIGTERM):
        check_a_signal_keeps_the_result_and_the_checkpoint(number, environment)
    for name in ("leave", "leave_before_build"):
        launch = [prefix / "bin/mpiexec", "--oversubscribe", "-n", 3, sys.executable]
        done = command(*launch, mpi_jobs.__file__, name, 3, env=environment)
        assert done.returncode != 0 and "rank 1 has exited" in done.stderr, done.output


def test_sweeps_trials_and_selections_are_the_same_on_ranks(here):
    assert reports("experiments", 3) == [mpi_jobs.swept_and_selected()] * 3
