"""A compiler for neuron models: equations in, vectorised parallel C out, spikes back in Python."""

import sys

if sys.platform == "win32":
    raise ImportError(
        "neurodsl does not run on Windows itself. Install WSL with `wsl --install`, and use neurodsl in it."
    )

from neurodsl.errors import BuildError, Error, ModelError, ModelWarning, SimulationError
from neurodsl.model import Model, load, parse, run
from neurodsl.results.joining import concatenate
from neurodsl.results.recordings import Spikes, Trace
from neurodsl.results.result import Result, read
from neurodsl.simulation import ranks as _ranks
from neurodsl.simulation.simulation import Simulation
from neurodsl.sweeps.sweep import sweep
from neurodsl.version import __version__

_ranks.watch_for_errors_before_build()

__all__ = [
    "BuildError",
    "Error",
    "Model",
    "ModelError",
    "ModelWarning",
    "Result",
    "Simulation",
    "SimulationError",
    "Spikes",
    "Trace",
    "__version__",
    "concatenate",
    "load",
    "parse",
    "read",
    "run",
    "sweep",
]
