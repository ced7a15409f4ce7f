"""A result as users meet it. Its methods load netCDF and matplotlib only when they need them."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurodsl.errors import SimulationError
from neurodsl.results.csv_table import fits_one_table, read_csv, save_csv
from neurodsl.results.recordings import Recordings, names_of
from neurodsl.results.text import read_text, save_text
from neurodsl.support.files import as_path
from neurodsl.support.spelling import stored_key
from neurodsl.support.warning import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OTHER_FORMATS = (".h5", ".hdf5", ".nwb", ".npz", ".npy", ".mat", ".pkl", ".json", ".parquet", ".xlsx", ".gz", ".png")


def is_netcdf(path: Path) -> bool:
    return path.suffix.lower() == ".nc"


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv" and not os.path.isdir(path)  # noqa: PTH112  (is_dir raises for a long name)


class Result(Recordings):
    """What a run recorded: a read-only mapping from names to `Spikes` and `Trace` objects.

    `result["cells.v"]` gives one recording, and the bare `result["v"]` is enough if it is unique. A name that was not
    recorded raises a `SimulationError` that is also a `KeyError`. `Simulation.run` and `read` make results.

    Attributes:
        start: The model time at which the run began. It is in ms, unless the model has no units.
        stop: The model time at which the run ended.
        elapsed: The run's wall time, in seconds.
    """

    def _repr_html_(self) -> str:
        """Jupyter shows the summary, and the figure if anything was recorded."""
        from neurodsl.results.plots import as_html

        return as_html(self)

    def names(self, population: str) -> list[str | int]:
        """Lists the names or ids of a population's neurons, including those that were not recorded.

        Args:
            population: A population that is declared with `names(…)` in place of a size.

        Returns:
            The name or id of each neuron, in the order of their indices.

        Raises:
            SimulationError: No such population has names.
        """
        return names_of(population, self._provenance.names)

    def plot(self, *names: str) -> "Figure":
        """Draws the recordings: traces with their spikes marked, and rasters with the population rate.

        Args:
            *names: The recordings to draw. The default is all of them.

        Returns:
            A matplotlib figure. Write it to a file with its method `savefig`.

        Raises:
            SimulationError: One of the names was not recorded.
        """
        from neurodsl.results.plots import plot_result

        listed = [each for name in names for each in (name if isinstance(name, list | tuple) else [name])]
        return plot_result(self, list(dict.fromkeys(map(self._key_of, listed or self))))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the result to disk, in a form that `read` can open.

        Args:
            path: A name that ends in `.nc` gives a netCDF file, `.csv` a table, and any other name a folder of text
                files. If the recordings do not fit one table, `.csv` gives a folder too, with a warning.

        Raises:
            SimulationError: The file or folder cannot be written.
        """
        path = as_path(path)
        if is_netcdf(path):
            from neurodsl.results.netcdf import save_netcdf

            save_netcdf(self, path)
        elif is_csv(path) and fits_one_table(self):
            save_csv(self, path)
        else:
            self._save_folder(path)

    def _save_folder(self, path: Path) -> None:
        is_table_meant = path.suffix.lower() == ".csv"
        folder = path.with_name(f"{path.name}.d") if is_table_meant and path.is_file() else path
        save_text(self, folder)
        if path.suffix.lower() in _OTHER_FORMATS:
            warn(f"{path} was written as a folder of text files", "for one file, end the name in .nc or .csv")
        elif is_table_meant:
            cause = f"{path} is a folder" if fits_one_table(self) else "one table cannot hold these recordings"
            files = ", ".join(f"{stored_key(name)}.dat" for name in self) or "no files"
            hint = "for one of them, write result.to_pandas(name).to_csv(…), or record only that"
            warn(f"{cause}, so the folder {folder} was written, with {files}", hint)

    def to_pandas(self, name: str | None = None) -> Any:
        """Converts one recording to a pandas table.

        Args:
            name: The recording. You can leave it out if the result has only one.

        Returns:
            A `pandas.DataFrame`. Spikes have a row each, with the columns `t` and `i`. A trace has the index `t`, and
            a column for each neuron or synapse.

        Raises:
            SimulationError: The name was not recorded, or is needed and missing.
        """
        from neurodsl.results.exports import to_pandas

        if name is None and len(self) != 1:
            raise SimulationError(f"to_pandas needs the name of a recording: {', '.join(self) or 'there is none'}")
        key = next(iter(self)) if name is None else self._key_of(name)
        return to_pandas(key, self[key], self._provenance.time_unit)

    def to_xarray(self) -> Any:
        """Converts all recordings to xarray.

        Returns:
            An `xarray.Dataset` with the variables of the result's netCDF file. A trace keeps its name, such as
            `cells.v`. Spikes become two variables, such as `cells.spikes.t` and `cells.spikes.i`.
        """
        from neurodsl.results.exports import to_xarray

        return to_xarray(self)

    def to_neo(self) -> Any:
        """Converts all recordings to Neo, for tools such as Elephant.

        Returns:
            A `neo.Block` with one segment, which has a spike train for each recorded neuron and a signal for each
            trace.

        Raises:
            Error: Neo is not installed. It comes with the extra `neurodsl[neo]`.
        """
        from neurodsl.results.exports import to_neo

        return to_neo(self)


def read(path: str | os.PathLike[str]) -> Result:
    """Opens a saved result.

    Args:
        path: A `.nc` or `.csv` file, a folder of text files, or one `.dat` file of such a folder.

    Returns:
        The result. The arrays of a `.nc` file are read when you first use them.

    Raises:
        SimulationError: The file cannot be read, or is not a result.
    """
    path = as_path(path)
    if is_csv(path):
        return read_csv(path, Result)
    if os.path.isdir(path) or path.suffix.lower() == ".dat":  # noqa: PTH112
        return read_text(path, Result)
    from neurodsl.results.netcdf import read_result

    return read_result(path, Result)
