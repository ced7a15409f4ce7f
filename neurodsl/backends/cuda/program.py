"""The plan on a GPU: its functions, and the kernels of the stages that call them."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field

from neurodsl.backends.c.printer import Printer
from neurodsl.backends.c.program import Program
from neurodsl.backends.cuda.delivery import Deliveries
from neurodsl.backends.cuda.jobs import JobWriter
from neurodsl.backends.cuda.loops import Extent
from neurodsl.backends.cuda.printer import DevicePrinter
from neurodsl.backends.cuda.stages import Job, Stage, Team, Use, in_stages
from neurodsl.backends.templates import render
from neurodsl.ir.kernels import Kernel
from neurodsl.ir.plan import BlockPlan, NumberedPlan
from neurodsl.ir.variables import Variable

_MOST_NAMED = 3


@dataclass
class Chain:
    """A case in a stage's kernel. Blocks of one form share it."""

    extent: Extent
    lines: tuple[str, ...]
    loaded: tuple[int, ...]  # with the state in registers, the arrays that it uses
    stored: tuple[int, ...]  # and those that it changes
    teams: list[Team] = field(default_factory=list, compare=False)

    @property
    def serves(self) -> str:
        first, *others = dict.fromkeys(team.block for team in self.teams)
        return ", ".join([first, *others]) if len(others) < _MOST_NAMED else f"{first} and {len(others)} more"


@dataclass
class StageKernel:
    name: str
    chains: list[Chain]


class DeviceProgram(Program):
    """The code that runs during a step. The host's C serves for all the rest."""

    def __init__(self, numbered: NumberedPlan, settings: Mapping[int, float]) -> None:
        plan = numbered.plan
        self.deliveries = Deliveries(plan)
        jobs = list(JobWriter(plan, self.deliveries).jobs())
        self._called = {kernel for job in jobs for kernel in (job.call, job.formula) if isinstance(kernel, Kernel)}
        stages = in_stages(jobs)
        # In a single stage no thread depends on another, so each can take many steps by itself.
        self.in_registers = len(stages) == 1 and all(
            job.team.extent is Extent.ELEMENTS
            and job.block == job.team.block
            and not plan.population(job.block).morphology
            for job in jobs
        )
        super().__init__(numbered, settings)
        self.stages = [self._stage_kernel(stage) for stage in stages]

    @property
    def files(self) -> dict[str, str]:
        return {f"{self.manifest.name}.cu": render("model.cu.j2", program=self)}

    @property
    def most_arrays(self) -> int:
        return max(1, *(len(block.arrays) for block in self.plan.blocks.values()))

    @property
    def most_events(self) -> int:
        return max(1, *(len(population.events) for population in self.model.populations))

    def _kernels(self, plan: BlockPlan) -> list[Kernel]:
        called = (kernel for kernel in (*plan.kernels, *plan.checks) if kernel in self._called)
        return [self._as_written(kernel) for kernel in called]

    def _as_written(self, kernel: Kernel) -> Kernel:
        return self.deliveries.of[kernel].kernel if kernel in self.deliveries.of else kernel

    def _printer(self, kernel: Kernel, plan: BlockPlan) -> Printer:
        delivery = next((each for each in self.deliveries.of.values() if each.kernel is kernel), None)
        return DevicePrinter(self.symbols, self.manifest.precision, self.plan, kernel, delivery, self.in_registers)

    def _form(self, kernel: Kernel, printer: Printer, plan: BlockPlan) -> Hashable:
        assert isinstance(printer, DevicePrinter)
        return printer.form

    def _stage_kernel(self, stage: Stage) -> StageKernel:
        chains: list[Chain] = []
        for team, jobs in stage.chains.items():
            chain = Chain(team.extent, tuple(self._lines(team, jobs)), *self._arrays(jobs))
            if chain not in chains:
                chains.append(chain)
            chains[chains.index(chain)].teams.append(team)
        jobs = [job for chain in stage.chains.values() for job in chain]
        kernels = (job.call for job in jobs if isinstance(job.call, Kernel) and not job.call.kind.is_check)
        after = next((self.function(self._as_written(kernel)) for kernel in kernels), jobs[0].block)
        return StageKernel(self._names.fresh(f"{after}_{'steps' if self.in_registers else 'stage'}"), chains)

    def _arrays(self, jobs: list[Job]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        accesses = [access for job in jobs for access in job.accesses] if self.in_registers else []
        uses = {(self.plan.position_of(a.place), a.use) for a in accesses if isinstance(a.place, Variable)}
        return tuple(sorted({k for k, _ in uses})), tuple(sorted(k for k, use in uses if use is Use.WRITE))

    def _lines(self, team: Team, jobs: list[Job]) -> Iterator[str]:
        block = team.block
        for job in jobs:
            if job.block != block:
                block = job.block
                yield f"nd_turn_to({'nd_here.member.block' if block == team.block else self.blocks[block].symbol});"
            if isinstance(job.call, Kernel):
                call = f"{self.function(self._as_written(job.call))}(self, step)"
            else:
                call = job.call.format(self.function(job.formula)) if job.formula else job.call
            yield f"if ({job.condition}) {call};" if job.condition else f"{call};"
