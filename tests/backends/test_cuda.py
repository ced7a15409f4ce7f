"""The target cuda without a GPU: nvcc compiles it, and the harness runs it."""

import os
import re
import shutil
import sys

import pytest
from harness import counting
from helpers import CONSTRUCTS, EXAMPLES, ROOT, command, example, neurodsl, write_every_feature

import neurodsl as nd
from neurodsl.toolchain import cuda

HARNESS = ROOT / "tests" / "harness"
needs_nvcc = pytest.mark.skipif(not shutil.which("nvcc"), reason="there is no nvcc")
LONG = "rallpack_3 or rallpack2 or (optical_flow and not params2)"
CONSTRUCT_BY_CONSTRUCT = (
    "test_events.py or test_kinetics or test_plasticity",
    "test_values.py or test_selections",
    "test_time_step",
    "test_stages_on_device and (many or microcircuit or grows)",
)
STRICT = "NVCCFLAGS=-Werror all-warnings -Xcompiler -Werror -Xptxas -v"


@pytest.fixture(scope="module")
def harness(tmp_path_factory):
    if not shutil.which("g++"):
        pytest.skip("the harness needs g++")
    return counting.environment(tmp_path_factory.mktemp("harness"))


@pytest.mark.parametrize(
    "chosen",
    [
        pytest.param(f"not (({') or ('.join([LONG, *CONSTRUCT_BY_CONSTRUCT])}))", id="short"),
        *(pytest.param(chosen, marks=pytest.mark.slow) for chosen in (LONG, *CONSTRUCT_BY_CONSTRUCT)),
    ],
)
def test_the_conformance_tests_pass_through_the_harness(harness, chosen):
    environment = harness | {"NEURODSL_TEST_CACHE": os.environ["NEURODSL_CACHE"]}
    options = ["-qx", "--cuda", "-m", "conformance", "-k", chosen]
    done = command(sys.executable, "-m", "pytest", *options, env=environment, cwd=ROOT)
    assert done.returncode == 0 and " passed" in done.stdout, done.output


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("atomicAdd(x, 1.0)", "sum 12800"),
        ("*x += 1", "two threads of a block race"),
        ("if (!threadIdx.x) *x += 1", "two blocks race"),
        ("if (!threadIdx.x && blockIdx.x == 7) *x = 1; if (!threadIdx.x) atomicAdd(x, 1.0)", "two blocks race"),
        ("s[threadIdx.x] = 1; atomicAdd(x, s[threadIdx.x ^ 1])", "two threads of a block race"),
        ("s[threadIdx.x] = 1; __syncwarp(); atomicAdd(x, s[threadIdx.x ^ 1])", "sum 12800"),
        ("s[threadIdx.x] = 1; __syncwarp(); atomicAdd(x, s[threadIdx.x ^ 32])", "two threads of a block race"),
        ("atomicAdd(x, (double)__popc(__ballot_sync(~0u, threadIdx.x % 4 == 0)))", "sum 102400"),
        ("atomicAdd(x, (double)__shfl_sync(~0u, threadIdx.x % 32, 3))", "sum 38400"),
        ("x[1] = 0", "outside its allocations"),
        ("*host = 0", "touched the host's memory"),
        ("if (threadIdx.x) __syncthreads()", "never reach"),
        ("if (threadIdx.x) __ballot_sync(~0u, 1)", "never reach"),
    ],
)
def test_the_harness_shows_mistakes(here, harness, body, words):
    (here / "k.cu").write_text(f"""
        #include <cuda_runtime.h>
        #include <cstdio>
        static __shared__ double s[128];
        static __global__ void kernel(double *x, double *host) {{ (void)x, (void)host, (void)s; {body}; }}
        int main() {{
            double sum = 0, *x, *host = &sum;
            void *places[] = {{&x, &host}};
            cudaMalloc((void **)&x, 8), cudaMemcpy(x, &sum, 8, cudaMemcpyHostToDevice);
            cudaLaunchKernel(kernel, 100, 128, places, 0, 0), cudaMemcpy(&sum, x, 8, cudaMemcpyDeviceToHost);
            printf("sum %g", sum);
        }}""")
    for arguments in (["-c", "k.cu", "-o", "k.o"], ["k.o", "-o", "k"]):
        assert not command(harness["NVCC"], *arguments, env=harness).output
    assert re.search(words, command("./k").output)


@needs_nvcc
def test_every_feature_compiles_and_links_without_a_warning(here):
    assert (
        neurodsl("compile", write_every_feature(here), "--target", "cuda", "--emit-only", "--out", "c").returncode == 0
    )
    done = command("make", "-j2", "-C", "c", STRICT, "CFLAGS=-O0 -Werror")
    assert done.returncode == 0 and "warning" not in done.stderr, done.output
    ran = command("c/model_all", "--duration", "1ms")
    assert ran.returncode == 0 if cuda.gpus() else ran.returncode == 1 and "error: there is no " in ran.stderr
    if not cuda.gpus():
        with pytest.raises(nd.BuildError, match=r"there is no (NVIDIA driver|CUDA device)"):
            nd.load("c").build()


@needs_nvcc
def test_events_delays_tables_and_reductions_compile_without_a_warning(here):
    assert neurodsl("compile", CONSTRUCTS, "--target", "cuda", "--emit-only", "--out", "c").returncode == 0
    done = command("make", "-C", "c", STRICT, "constructs.cu.o")
    assert done.returncode == 0 and "warning" not in done.stderr, done.output


@needs_nvcc
@pytest.mark.parametrize(
    ("name", "precision"), [("cobahh", "double"), ("brunel", "single"), ("microcircuit", "double")]
)
def test_the_benchmark_networks_spill_no_registers(here, name, precision):
    options = ["--target", "cuda", "--arch", "8.0", "--emit-only", "--out", "c", "--precision", precision]
    assert neurodsl("compile", EXAMPLES / f"{name}.nd", *options).returncode == 0
    done = command("make", "-C", "c", STRICT, f"{name}.cu.o")
    assert done.returncode == 0 and "sm_80" in done.stderr, done.output
    assert set(re.findall(r"(\d+) bytes spill", done.stderr)) == {"0"}


@needs_nvcc
@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.nd")), ids=lambda path: path.stem)
def test_every_example_compiles_without_a_warning(here, path):
    assert neurodsl("compile", path, "--target", "cuda", "--emit-only", "--out", "c").returncode == 0
    done = command("make", "-C", "c", STRICT, f"{path.stem}.cu.o")
    assert done.returncode == 0 and "warning" not in done.stderr, done.output


@pytest.mark.parametrize(
    ("path", "words"),
    [
        (EXAMPLES / "cuba.nd", "2 kernel launches a step"),
        (EXAMPLES / "brunel.nd", "4 kernel launches a step"),
        (EXAMPLES / "microcircuit.nd", "3 kernel launches a step"),
        (ROOT / "benchmarks/models/vogels.nd", "3 kernel launches a step"),
        (EXAMPLES / "lif.nd", "1 kernel launch a step at most: a launch takes many steps"),
    ],
)
def test_compile_says_how_many_launches_a_step_is(here, path, words):
    assert words in neurodsl("compile", path, "--target", "cuda", "--emit-only", "--out", "c").stdout
    assert (here / "c" / f"{path.stem}.cu").read_text().count("__global__") == int(words[0])


def test_architectures_and_a_missing_nvcc(monkeypatch):
    model = example("lif")
    monkeypatch.setenv("NVCC", str(HARNESS / "nvcc"))
    for arch, words in (("sm_99", r"(?s)cannot compile for .* sm_99.*it knows sm_75"), ("big", "write it as sm_86")):
        with pytest.raises(nd.BuildError, match=words):
            model.build("cuda", arch=arch)
    monkeypatch.setattr(cuda, "gpus", lambda: [cuda.Gpu("a newer GPU", "sm_120", "8 GB")])
    assert cuda.choose_architecture(cuda.nvcc(), None) == "sm_75"
    assert neurodsl("run", EXAMPLES / "lif.nd", "--arch", "sm_75").returncode == 2
    monkeypatch.setenv("NVCC", "no-such-nvcc")
    assert "CUDA        missing: NVCC is 'no-such-nvcc'" in neurodsl("doctor").stdout
