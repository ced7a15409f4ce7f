"""Making and saving a figure. No pyplot is used, so no window opens and no global state is touched."""

import io
import re
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from neurodsl.errors import SimulationError, with_hint
from neurodsl.support.files import replacing

INK = "#1f3b57"
_LONGEST_NAME = 24


class DisplayedFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows the figure without pyplot."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(width: float, height: float) -> DisplayedFigure:
    figure = DisplayedFigure(figsize=(width, height), dpi=110, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def check_figure_name(path: Path) -> None:
    formats = FigureCanvasAgg.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise SimulationError(with_hint(f"cannot draw to {path}", "end the name in .png, .pdf or .svg"))


def save_figure(figure: Figure, path: Path) -> None:
    check_figure_name(path)
    with replacing(path) as (draft,):
        figure.savefig(draft, format=path.suffix[1:].lower())


def literal(name: str | int) -> str:
    """matplotlib takes text between dollar signs for mathematics, and leaves a label with `_` out of a legend."""
    text = str(name) if len(str(name)) <= _LONGEST_NAME else f"{str(name)[: _LONGEST_NAME - 1]}…"
    return re.sub("^_", " _", text.replace("$", r"\$"))
