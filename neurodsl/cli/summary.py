"""What `neurodsl run` prints."""

from neurodsl.ir.options import Target
from neurodsl.results.recordings import Spikes
from neurodsl.results.result import Result
from neurodsl.simulation.simulation import Simulation
from neurodsl.support.columns import aligned, counted


def summarise(sim: Simulation, result: Result, build_seconds: float, profile: bool) -> list[str]:
    """Under MPI every rank calls this, since the workers' shares are gathered."""
    core, origin = sim._core, result._provenance
    threads, ranks, span = core.lib.nd_threads(core.sim), sim._ranks.size, result.stop - result.start
    workers = (f"{counted(ranks, 'rank')} of " if core.manifest.target is Target.MPI else "") + counted(
        threads, "thread"
    )
    workers = "1 GPU" if core.manifest.target is Target.CUDA else workers
    unit = f" {origin.time_unit}".rstrip()
    lines = [
        f"{origin.name}: {span:.12g}{unit} in {counted(round(span / origin.dt), 'step')}; "
        f"target {origin.target}, {workers}, {origin.precision} precision, seed {origin.seed}"
    ]
    width = max(len(block.name) for block in core.manifest.blocks)
    for block in core.manifest.blocks:
        member = "synapse" if block.is_projection else "neuron"
        line = f"  {block.name:{width}}  {counted(core.block_size(block.name), member)}"
        if block.has_compartments:
            compartments = core.lib.nd_compartments(core.sim, core.manifest.block_numbers[block.name])
            line += f" of {counted(compartments, 'compartment')}"
        spikes = result.get(f"{block.name}.spikes") if block.fires else None
        if isinstance(spikes, Spikes):
            line += f", {counted(len(spikes), 'spike')}"
            line += (
                f" from the {len(spikes.neurons):,} recorded"
                if len(spikes.neurons) < core.block_size(block.name)
                else ""
            )
            rate = spikes.rates().mean() if span and spikes.neurons else 0
            line += f", {rate:.2f} Hz" if unit else f", {rate:.4g} per neuron and unit of time"
        lines.append(line)
    lines.append(f"Built in {build_seconds:.2f} s, ran in {result.elapsed:.3f} s")
    return lines + (_shares(sim) if profile else [])


def _shares(sim: Simulation) -> list[str]:
    shares = sim._core.shares()
    total = sum(share.cost for share in shares) or 1
    rows = [("worker", "neurons", "synapses", "MB", "events", "share", "update", "delivery", "exchange")]
    for number, s in enumerate(shares):
        counts = (f"{s.neurons:,}", f"{s.synapses:,}", f"{s.synapse_bytes / 1e6:.1f}", f"{s.events:,}")
        update, delivery, exchange = (f"{t:.3f} s" for t in (s.update_seconds, s.delivery_seconds, s.exchange_seconds))
        rows.append((str(number), *counts, f"{s.cost / total:.1%}", update, delivery, exchange))
    window = sim._core.lib.nd_window(sim._core.sim)
    interval = f"{window:,} steps" if window > 1 else "step"
    return [f"Spikes are exchanged every {interval}.", *aligned(rows, str.rjust, indent="")]
