"""What a simulation shows of itself, in a terminal and in a notebook."""

import html
import textwrap

from neurodsl.ir.manifest import BlockEntry, EntryKind
from neurodsl.simulation.core import Core
from neurodsl.simulation.parameters import parameters_of
from neurodsl.support.columns import aligned, counted, html_table

_MOST_BLOCKS = 40
_WIDTH = 70


def _title(core: Core) -> str:
    unit = core.manifest.variables[core.manifest.dt].dimension.symbol
    return f"simulation of {core.manifest.name} at t = {core.time_of(core.step):g} {unit}".rstrip()


def _size(core: Core, block: BlockEntry) -> str:
    if block.is_projection:
        return f"{counted(core.block_size(block.name), 'synapse')} from {block.pre} to {block.post}"
    compartments = core.extent(block.name).compartments
    return counted(core.block_size(block.name), "neuron") + f" of {counted(compartments or 0, 'compartment')}" * bool(
        compartments
    )


def _rows(core: Core) -> list[tuple[str, str, str, str]]:
    """For each block: its name, its size, its values and its recordings."""
    manifest, rows = core.manifest, []
    for block in manifest.blocks[:_MOST_BLOCKS]:
        values = [e.name for e in manifest.public if e.block == block.name and e.kind is EntryKind.VALUE]
        recorded = [r.name.removeprefix(f"{block.name}.") for r in manifest.recorders if r.block == block.name]
        lists = (textwrap.shorten(", ".join(names), _WIDTH, placeholder=" …") for names in (values, recorded))
        rows.append((block.name, _size(core, block), next(lists), next(lists)))
    left = len(manifest.blocks) - len(rows)
    return rows + [("…", f"{left} more", "", "")] * bool(left)


def as_text(core: Core) -> str:
    rows = [
        (name, size, values, f"records {recorded}" * bool(recorded)) for name, size, values, recorded in _rows(core)
    ]
    return "\n".join([f"<{_title(core)}>", *aligned(rows)])


def as_html(core: Core) -> str:
    parameters = parameters_of(core)
    return (
        f"<p><b>A {html.escape(_title(core))}</b></p>{html_table(('Block', 'Size', 'Values', 'Recorded'), _rows(core))}"
        f"<details><summary>{counted(len(parameters), 'parameter')}</summary>{parameters._repr_html_()}</details>"
    )
