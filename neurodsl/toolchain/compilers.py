"""Finds compilers and learns what they can do. Once that is cached, none is started just to ask."""

import functools
import importlib.util
import json
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from neurodsl.errors import BuildError, with_hint
from neurodsl.support import cache

HOW_TO_GET_C = 'install gcc or clang, or install neurodsl with its `cc` extra: pip install ".[cc]"'
HOW_TO_GET_OPENMP = "use gcc, or install libomp for clang; on macOS, run `brew install libomp`"
HOW_TO_GET_MPI = 'install neurodsl with its `mpi` extra: pip install ".[mpi]"; on a cluster, load its MPI module'

# No fused or reordered arithmetic, so that every loop rounds as it is written.
FLAGS = ("-std=gnu11", "-ffp-contract=off", "-fno-math-errno", "-fPIC")
_LONGEST_OUTPUT = 3000
_PLAIN_PROBE = "int main(void) { return 0; }\n"
_OPENMP_PROBE = "#include <omp.h>\nint main(void) {\n#pragma omp parallel\nomp_get_thread_num();\n}\n"
_MPI_PROBE = "#include <mpi.h>\n#ifdef OPEN_MPI\nvendor_is_open_mpi\n#endif\n"


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    environment: tuple[tuple[str, str], ...] = ()

    def __str__(self) -> str:
        return shlex.join(self.command)

    @functools.cached_property
    def identity(self) -> str:
        """Changes with the program, its arguments, or the processor that "native" means."""
        programs = [Path(found).resolve() for word in self.command if (found := shutil.which(word))]
        stamps = [f"{path} {path.stat().st_size} {path.stat().st_mtime_ns}" for path in programs]
        zig = importlib.util.find_spec("ziglang") if "ziglang" in self.command else None
        stamps += [str(Path(zig.origin).stat().st_mtime_ns)] if zig and zig.origin else []
        return cache.digest(*self.command, repr(self.environment), *stamps, processor())

    def attempt(self, arguments: Sequence[str], folder: Path) -> subprocess.CompletedProcess[str]:
        try:
            return subprocess.run(
                [*self.command, *arguments],
                cwd=folder,
                env=os.environ | dict(self.environment),
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
            )
        except OSError as error:
            raise BuildError(f"cannot start the compiler {self}: {error.strerror}") from None

    def run(self, arguments: Sequence[str], folder: Path) -> str:
        done = self.attempt(arguments, folder)
        if done.returncode:
            output = (done.stderr or done.stdout).strip()[:_LONGEST_OUTPUT]
            message = f"the compiler {self} failed with status {done.returncode}" + (f":\n{output}" if output else "")
            raise BuildError(with_hint(message, "`neurodsl doctor` checks the compilers; CC chooses another"))
        return done.stdout

    @functools.cached_property
    def _abilities(self) -> dict[str, list[str] | None]:
        def probe(folder: Path) -> None:
            words = [*self.command, *(word for _, wrapped in self.environment for word in wrapped.split())]
            is_chosen = any(word.startswith(("-march=", "-mcpu=")) for word in words)
            trials: dict[str, tuple[str, list[list[str]]]] = {
                "native": (_PLAIN_PROBE, [] if is_chosen else [["-march=native"], ["-mcpu=native"]]),
                "openmp": (_OPENMP_PROBE, [["-fopenmp"], *_apple_openmp()]),
                "scheduling": (_PLAIN_PROBE, [["-fschedule-insns", "-fsched-pressure", "-fno-thread-jumps"]]),
            }

            def first_that_works(name: str) -> list[str] | None:
                program, choices = trials[name]
                (folder / f"{name}.c").write_text(program, encoding="utf-8")
                for flags in choices:
                    if not self.attempt(["-O2", *flags, f"{name}.c", "-o", name], folder).returncode:
                        return flags
                return None

            with ThreadPoolExecutor(len(trials)) as pool:
                found = dict(zip(trials, pool.map(first_that_works, trials), strict=True))
            if found["native"] is None:
                self.run(["native.c", "-o", "native"], folder)  # so that a broken compiler is not remembered
            for name in trials:
                (folder / name).unlink(missing_ok=True)
            (folder / "abilities").write_text(json.dumps(found), encoding="utf-8")

        folder = cache.entry(f"abilities-{cache.digest(self.identity, repr(_apple_openmp()))}", probe)
        return dict(json.loads((folder / "abilities").read_bytes()))

    @property
    def flags(self) -> list[str]:
        return [*FLAGS, *(self._abilities["native"] or ())]

    @property
    def scheduling_flags(self) -> list[str]:
        """With these, gcc interleaves the long independent chains of a neuron's rate functions, and clips a
        weight without a branch."""
        return self._abilities["scheduling"] or []

    @property
    def openmp_flags(self) -> list[str] | None:
        return self._abilities["openmp"]

    @functools.cached_property
    def mpi_vendor(self) -> str:
        """ "Open MPI", or "MPICH" for it and the libraries that share its binary interface."""

        def probe(folder: Path) -> None:
            (folder / "vendor.c").write_text(_MPI_PROBE, encoding="utf-8")
            is_open_mpi = "vendor_is_open_mpi" in self.run(["-E", "vendor.c"], folder)
            (folder / "vendor").write_text("Open MPI" if is_open_mpi else "MPICH", encoding="utf-8")

        return (cache.entry(f"mpi-{self.identity}", probe) / "vendor").read_text(encoding="utf-8")


def _apple_openmp() -> list[list[str]]:
    """Apple's clang knows the pragmas, but has no library. Homebrew keeps its libomp off the usual paths."""
    prefixes = filter(None, [os.environ.get("HOMEBREW_PREFIX"), "/opt/homebrew", "/usr/local"])
    kegs = [keg for prefix in prefixes if (keg := Path(prefix) / "opt" / "libomp").is_dir()]
    places = [[f"-I{keg}/include", f"-L{keg}/lib", f"-Wl,-rpath,{keg}/lib"] for keg in kegs]
    return [["-Xpreprocessor", "-fopenmp", *place, "-lomp"] for place in [[], *places]]


@functools.cache
def processor() -> str:
    try:
        with Path("/proc/cpuinfo").open(encoding="utf-8") as file:
            first = file.read(8192).split("\n\n")[0].splitlines()
    except OSError:
        return f"{platform.machine()} {platform.node()}"
    wanted = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU ")
    return "\n".join([platform.machine(), *platform.libc_ver(), *(line for line in first if line.startswith(wanted))])


def from_environment(variable: str) -> tuple[str, ...] | None:
    setting = os.environ.get(variable, "").strip()
    if not setting:
        return None
    try:
        words = [setting] if shutil.which(setting) else shlex.split(setting)
    except ValueError:
        words = [setting]
    program = shutil.which(words[0])
    if not program:
        raise BuildError(
            with_hint(f"{variable} is {setting!r}, but there is no such program", f"correct or unset {variable}")
        )
    return (str(Path(program).absolute()) if os.sep in words[0] else words[0], *words[1:])


def c_compiler() -> Compiler:
    command = from_environment("CC") or next(((name,) for name in ("cc", "gcc", "clang") if shutil.which(name)), None)
    if command is None and importlib.util.find_spec("ziglang"):
        command = (sys.executable, "-m", "ziglang", "cc")
    if command is None:
        raise BuildError(with_hint("no C compiler was found", HOW_TO_GET_C))
    return Compiler(command)


def mpi_programs(*names: str) -> list[str]:
    """Those in this Python environment first, since that is where mpi4py looks for its library."""
    folders = (sysconfig.get_path("scripts"), None)
    spellings = [name + suffix for suffix in ("", ".mpich", ".openmpi") for name in names]
    return list(
        dict.fromkeys(found for path in folders for name in spellings if (found := shutil.which(name, path=path)))
    )


def mpi_compiler(vendor: str | None = None) -> Compiler:
    """The MPI wrapper, around the same C compiler as everything else. `vendor` is the library to match."""
    chosen = from_environment("MPICC")
    commands = [chosen] if chosen else [(program,) for program in mpi_programs("mpicc")]
    if not commands:
        raise BuildError(with_hint("no MPI compiler (mpicc) was found", HOW_TO_GET_MPI))
    inner = c_compiler()
    wraps = () if "mpi" in Path(inner.command[0]).name else (("MPICH_CC", str(inner)), ("OMPI_CC", str(inner)))
    compilers = [Compiler(command, wraps) for command in commands]
    for compiler in compilers:
        if vendor in (None, compiler.mpi_vendor):
            return compiler
    message = f"mpi4py uses {vendor}, but {compilers[0]} belongs to {compilers[0].mpi_vendor}"
    raise BuildError(with_hint(message, f"set MPICC to the mpicc of {vendor}, or install mpi4py for the other library"))
