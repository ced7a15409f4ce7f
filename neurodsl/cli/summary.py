"""What `neurodsl run` prints."""

from neurodsl.data.results import Result
from neurodsl.runtime.simulation import Simulation


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def summarise(sim: Simulation, result: Result, build_seconds: float, profile: bool) -> list[str]:
    """Under MPI every rank calls this, since the workers' shares are gathered."""
    core, origin = sim._core, result._provenance
    threads, ranks, span = core.lib.nd_threads(core.sim), sim._team.size, result.stop - result.start
    workers = (f"{_counted(ranks, 'rank')} of " if origin.target == "mpi" else "") + _counted(
        threads, "thread"
    )
    unit = f" {origin.time_unit}".rstrip()
    lines = [
        f"{origin.name}: {span:.12g}{unit} in {_counted(round(span / origin.dt), 'step')}; "
        f"target {origin.target}, {workers}, {origin.precision} precision, seed {origin.seed}"
    ]
    width = max(len(block.name) for block in core.manifest.blocks)
    for block in core.manifest.blocks:
        line = f"  {block.name:{width}}  {_counted(core.block_size(block.name), 'synapse' if block.pre else 'neuron')}"
        spikes = result.get(f"{block.name}.spikes") if block.fires else None
        if hasattr(spikes, "neurons") and spikes is not None:
            line += f", {_counted(len(spikes), 'spike')}"
            line += (
                f" from the {len(spikes.neurons):,} recorded"
                if len(spikes.neurons) < core.block_size(block.name)
                else ""
            )
            rate = len(spikes) / len(spikes.neurons) / span if span and spikes.neurons else 0
            line += f", {1000 * rate:.2f} Hz" if unit else f", {rate:.4g} per neuron and unit of time"
        lines.append(line)
    lines.append(f"Built in {build_seconds:.2f} s, ran in {result.elapsed:.3f} s")
    return lines + (_shares(sim) if profile else [])


def _shares(sim: Simulation) -> list[str]:
    shares = sim._core.shares()
    total = sum(share.cost for share in shares) or 1
    lines = [
        f"Workers exchange spikes every {_counted(sim._core.lib.nd_window(sim._core.sim), 'step')}. Times are in seconds.",
        f"{'worker':>6} {'neurons':>11} {'synapses':>13} {'MB':>8} {'events':>15} {'share':>6} {'update':>8} {'delivery':>8} {'exchange':>8}",
    ]
    for number, s in enumerate(shares):
        lines.append(
            f"{number:6} {s.neurons:11,} {s.synapses:13,} {s.synapse_bytes / 1e6:8.1f} {s.events:15,} {s.cost / total:6.1%} "
            f"{s.update_seconds:8.3f} {s.delivery_seconds:8.3f} {s.exchange_seconds:8.3f}"
        )
    return lines
