"""A result as users meet it. Its methods load netCDF and matplotlib only when they need them."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurodsl.results.recordings import Recordings, names_of
from neurodsl.results.text import save_text
from neurodsl.support.files import as_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def is_netcdf(path: Path) -> bool:
    return path.suffix.lower() == ".nc"


class Result(Recordings):
    """Spikes and traces by name, from `start` to `stop`. `elapsed` is the run's wall time in seconds."""

    def _repr_html_(self) -> str:
        """Jupyter shows the summary, and the figure if anything was recorded."""
        from neurodsl.results.plots import as_html

        return as_html(self)

    def names(self, population: str) -> list[str | int]:
        """The names or ids of all its neurons, by index."""
        return names_of(population, self._provenance.names)

    def plot(self) -> "Figure":
        """Traces with their spikes marked, and rasters with the population rate."""
        from neurodsl.results.plots import plot_result

        return plot_result(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a netCDF file if the name ends in .nc, and otherwise a folder of text files."""
        path = as_path(path)
        if not is_netcdf(path):
            save_text(self, path)
            return
        from neurodsl.results.netcdf import save_netcdf

        save_netcdf(self, path)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with the variables of the netCDF file."""
        from neurodsl.results.exports import to_xarray

        return to_xarray(self)

    def to_neo(self) -> Any:
        """A `neo.Block` with one segment: a spike train for each neuron, and a signal for each trace."""
        from neurodsl.results.exports import to_neo

        return to_neo(self)


def read(path: str | os.PathLike[str]) -> Result:
    """Opens a result file. Its arrays are read when they are first used."""
    from neurodsl.results.netcdf import read_result

    return read_result(as_path(path), Result)
