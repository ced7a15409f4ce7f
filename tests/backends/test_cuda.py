"""The target cuda without a GPU: nvcc compiles it, and the harness runs it."""

import os
import re
import shutil
import sys

import pytest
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
)
STRICT = "NVCCFLAGS=-Werror all-warnings -Xcompiler -Werror -Xptxas -v"


def harness_environment(folder):
    """What makes `pytest --cuda` use the harness."""
    done = command("g++", "-O2", "-fPIC", "-Wall", "-Werror", "-c", HARNESS / "harness.cpp", "-o", folder / "harness.o")
    assert done.returncode == 0, done.output
    return {"NVCC": str(HARNESS / "nvcc"), "HARNESS_OBJECT": str(folder / "harness.o")}


@pytest.fixture(scope="module")
def harness(tmp_path_factory):
    if not shutil.which("g++"):
        pytest.skip("the harness needs g++")
    return harness_environment(tmp_path_factory.mktemp("harness"))


@pytest.mark.parametrize(
    "chosen",
    [
        pytest.param(f"not ({' or '.join([LONG, *CONSTRUCT_BY_CONSTRUCT])})", id="short"),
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
        ("*x += 1", "race"),
        ("x[1] = 0", "AddressSanitizer"),
        ("*host = 0", "touched the host's memory"),
        ("if (threadIdx.x) __syncthreads()", "never reach"),
    ],
)
def test_the_harness_shows_mistakes(here, harness, body, words):
    (here / "k.cu").write_text(f"""
        #include <cuda_runtime.h>
        #include <cstdio>
        static __global__ void kernel(double *x, double *host) {{ (void)x, (void)host; {body}; }}
        int main() {{
            double sum = 0, *x, *host = &sum;
            void *places[] = {{&x, &host}};
            cudaMalloc((void **)&x, 8), cudaMemcpy(x, &sum, 8, cudaMemcpyHostToDevice);
            cudaLaunchKernel(kernel, 100, 128, places, 0, 0), cudaMemcpy(&sum, x, 8, cudaMemcpyDeviceToHost);
            printf("sum %g", sum);
        }}""")
    environment = harness | {"LD_PRELOAD": "", "ASAN_OPTIONS": "detect_leaks=0:symbolize=0"}
    for arguments in (["-c", "k.cu", "-o", "k.o"], ["k.o", "-o", "k"]):
        assert not command(harness["NVCC"], *arguments, env=environment).output
    assert re.search(words, command("./k", env=environment).output)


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
@pytest.mark.parametrize(("name", "precision"), [("cobahh", "double"), ("brunel", "single")])
def test_the_benchmark_networks_spill_no_registers(here, name, precision):
    options = ["--target", "cuda", "--arch", "8.0", "--emit-only", "--out", "c", "--precision", precision]
    assert neurodsl("compile", EXAMPLES / f"{name}.nd", *options).returncode == 0
    done = command("make", "-C", "c", STRICT, f"{name}.cu.o")
    assert done.returncode == 0 and "sm_80" in done.stderr, done.output
    assert set(re.findall(r"(\d+) bytes spill", done.stderr)) == {"0"}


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
