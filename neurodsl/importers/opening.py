"""The one way to open a table. pyarrow and netCDF are imported only for a file that needs them."""

from collections.abc import Sequence
from pathlib import Path

from neurodsl.errors import ModelError, with_hint
from neurodsl.importers.array_tables import ArrayTable, open_netcdf, open_numpy
from neurodsl.importers.formats import Form, form_of
from neurodsl.importers.layouts import Sought
from neurodsl.importers.tables import Table
from neurodsl.ir.variables import Column


def open_table(
    path: Path, columns: Sequence[Column] = (), is_matrix: bool = False, labels: frozenset[str] = frozenset()
) -> Table:
    """`columns` are those that the caller expects, which helps to find the heading."""
    match form := form_of(path):
        case Form.NPY | Form.ZIP:
            return open_numpy(path)
        case Form.NETCDF:
            return open_netcdf(path)
        case Form.PARQUET | Form.FEATHER:
            from neurodsl.importers.arrow_tables import ColumnarTable

            return ColumnarTable(path, form)
        case Form.IMAGE:
            raise ModelError(
                with_hint(f"{path} is an image, and a table is needed here", "an image serves as input(…)")
            )
    from neurodsl.importers.text_tables import TextTable

    return TextTable(path, Sought([name for name in columns if isinstance(name, str)], is_matrix, labels))


def open_columns(path: Path, columns: Sequence[Column] = ()) -> Table:
    """As `open_table`, for those who take no array of several axes."""
    table = open_table(path, columns)
    return table.in_columns() if isinstance(table, ArrayTable) else table
