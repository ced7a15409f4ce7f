"""The lines that print what a model records."""

from collections.abc import Iterable

from neurodsl.backends.plain.code import (
    NOTHING,
    Code,
    braced,
    counting,
    declaration,
    defining,
    in_own_scope,
    joined,
    statement,
)
from neurodsl.backends.plain.loops import Loops
from neurodsl.backends.plain.printer import Piece
from neurodsl.backends.text import c_string
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import Expr
from neurodsl.ir.model import Projection, Recorder
from neurodsl.ir.variables import EVERYONE

_NUMBER = "%.15g"


def _item(numbers: list[int], index: str) -> str:
    return f"(int[]){{{', '.join(map(str, numbers))}}}[{index}]"


class Output:
    """The first traces go to the screen as one table, or else the first spikes do. The rest get a file each."""

    def __init__(self, loops: Loops) -> None:
        self._loops, self._names, recorders = loops, loops.names, loops.model.recorders
        self._parallel = loops.parallel
        traces = [recorder for recorder in recorders if not recorder.event]
        self.shown = [r for r in traces if self._interval(r) == self._interval(traces[0])] or recorders[:1]
        self._tables = [*filter(None, [self.shown]), *([r] for r in recorders if r not in self.shown)]

    def _interval(self, recorder: Recorder) -> int:
        model = self._loops.model
        return round(model.values[recorder.every] / model.values[model.dt]) if recorder.every else 1

    def _file(self, table: list[Recorder]) -> str:
        return self._names.own(table[0].block, f"{table[0].subject.name}_file")

    def _print(self, table: list[Recorder], text: str, *values: str, uses: Iterable[str] = ()) -> Code:
        call = "printf(" if table is self.shown else f"fprintf({self._file(table)}, "
        return Code((f'{call}"{text}"{"".join(f", {value}" for value in values)});',), frozenset(uses))

    def _order(self, projection: Projection) -> str:
        return self._names.own(projection, "order") if self._loops.has_own_delays(projection) else ""

    def opening(self) -> Code:
        code = NOTHING
        for block in dict.fromkeys(recorder.block for recorder in self._loops.model.recorders):
            if isinstance(block, Projection) and (order := self._order(block)):
                code += declaration(f"const int *{order} = nd_recording_order(&{self._names.own(block)});")
        for recorder in self._loops.model.recorders:
            if isinstance(recorder.block, Projection) and self._parallel.has_ranks:
                count = self._names.elements(recorder.block)
                code += declaration(f"double *{self._collected(recorder)} = nd_zeros({count}, sizeof(double));")
        for table in self._tables:
            if table is not self.shown:
                path = c_string(f"{table[0].name}.dat")
                opened = f'fopen({path}, "w")'
                if self._parallel.has_ranks:  # the others write nothing
                    opened = f"{self._parallel.rank} == 0 ? {opened} : stdout"
                code += Code((f"FILE *{self._file(table)} = {opened};",), declares=True)
                code += Code((f"if (!{self._file(table)}) return perror({path}), 1;",))
            columns = ["i"] * bool(table[0].event)
            blocks = {recorder.block for recorder in table}
            columns += [
                f"{r.name if r.key or len(blocks) > 1 else r.variable.name} {r.variable.dimension.symbol}"
                for r in table
                if r.variable
            ]
            titles = (
                title.strip().replace(" ", "/") for title in (f"t {self._loops.model.dt.dimension.symbol}", *columns)
            )
            code += self._parallel.on_first_rank(self._print(table, f"# {c_string(' '.join(titles))[1:-1]}\\n"))
        return code

    def closing(self) -> Code:
        files = (self._file(table) for table in self._tables if table is not self.shown)
        return self._parallel.on_first_rank(joined(statement(f"fclose({file});") for file in files))

    def _listed(self, indices: Iterable[Expr]) -> list[int]:
        return [round(evaluate(index, self._names.model.values)) for index in indices]

    def _over_synapses(self, recorder: Recorder, projection: Projection, body: Code) -> Code:
        names, order, chosen, n = self._names, self._order(projection), recorder.selection, self._names.counter
        if not (order or recorder.members or chosen != EVERYONE):
            return self._loops.over_synapses(projection, body)

        def numbered(index: object, room: int = 0) -> str:
            return f"nd_synapse_number(&{names.own(projection)}, {index}, {room})"

        listed = [names.whole(chosen.start)] if chosen.single else self._listed(recorder.members)
        place = numbered(_item(listed, n)) if listed else n
        body = declaration(f"const int k = {f'{order}[{place}]' if order else place};") + self._loops.at_synapse(
            projection, body
        )
        if listed:
            return counting(n, range(len(listed)), body)
        first = numbered(names.whole(chosen.start), 1) if chosen.start else "0"
        stop = numbered(names.whole(chosen.stop), 1) if chosen.stop else names.elements(projection)
        advance = f"{n} += {names.whole(chosen.stride)}" if chosen.stride else f"{n}++"
        return braced(f"for (int {n} = {first}; {n} < {stop}; {advance})", body)

    def _over_chosen(self, recorder: Recorder, body: Code) -> Code:
        block, names = recorder.block, self._names
        if isinstance(block, Projection):
            return self._over_synapses(recorder, block, body)
        if names.is_scalar(block):
            return in_own_scope(body)
        if block.morphology and recorder.variable:
            compartments, sites = names.compartments(block), self._listed(recorder.sites) or [0]
            element = f"neuron * {compartments} + {'site' if recorder.at_all_sites else _item(sites, 'site')}"
            body = counting(
                "site",
                range(compartments if recorder.at_all_sites else len(sites)),
                defining("i", element, body, "neuron"),
            )
        if not recorder.members:
            return self._loops.over_selected(block, recorder.selection, names.neuron(block), body)
        neurons = [index % names.whole(block.size) for index in self._listed(recorder.members)]
        neuron = _item(sorted(neurons) if recorder.event else neurons, names.counter)
        return counting(names.counter, range(len(neurons)), defining(names.neuron(block), neuron, body))

    def _sample(self, recorder: Recorder) -> Piece:
        block, variable, names = recorder.block, self._loops.plan.sampled.get(recorder, recorder.variable), self._names
        assert variable is not None
        assert recorder.variable is not None
        if kernel := next((k for k in self._loops.plan.blocks[block.name].kernels if variable in k.variables), None):
            code, (value,) = self._loops.piece(kernel)
        elif isinstance(block, Projection):
            code, value = NOTHING, f"{names.of(variable)}[k]"
        else:
            code, value = Code(uses=frozenset("i")), names.at(block, names.of(variable))
        factor = recorder.variable.dimension.plain_factor
        return Piece(code, (value if factor == 1 else f"{factor} * ({value})",))

    def _row(self, table: list[Recorder]) -> Code:
        with self._names.noting_uses() as read:
            samples = list(map(self._sample, table))
        time, first_rank = f"step * {self._names.dt}", self._parallel.on_first_rank
        if all(self._names.is_scalar(recorder.block) for recorder in table) and not any(s.code for s in samples):
            text = " ".join([_NUMBER] * (1 + len(table)))
            return first_rank(self._print(table, f"{text}\\n", time, *(sample.outputs[0] for sample in samples)))
        code, printing = self._parallel.gather(read), self._print(table, _NUMBER, time)
        for recorder, sample in zip(table, samples, strict=True):
            if isinstance(recorder.block, Projection) and self._parallel.has_ranks:
                collecting, sample = self._from_all_ranks(recorder, recorder.block, sample)
                code += collecting
            printing += self._over_chosen(recorder, sample.code + self._print(table, f" {_NUMBER}", *sample.outputs))
        return code + first_rank(printing + self._print(table, "\\n"))

    def _collected(self, recorder: Recorder) -> str:
        return self._names.fresh(recorder, f"recorded_{recorder.subject.name}")

    def _from_all_ranks(self, recorder: Recorder, projection: Projection, sample: Piece) -> tuple[Code, Piece]:
        """Only the rank of a synapse's target has its value. The others add 0 to it."""
        values, count = self._collected(recorder), self._names.elements(projection)
        taking = self._loops.if_own_target(projection, sample.code + statement(f"{values}[k] = {sample.outputs[0]};"))
        code = self._over_chosen(recorder, statement(f"{values}[k] = 0;") + taking)
        code += statement(f"MPI_Allreduce(MPI_IN_PLACE, {values}, {count}, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);")
        return code, Piece(NOTHING, (f"{values}[k]",))

    def traces(self) -> Code:
        code = NOTHING
        for table in (table for table in self._tables if not table[0].event):
            interval = self._interval(table[0])
            code += braced(f"if (step % {interval} == 0)", self._row(table)) if interval > 1 else self._row(table)
        return code

    def events(self) -> Code:
        code = NOTHING
        for table in self._tables:
            if event := table[0].event:
                neuron = self._names.neuron(self._loops.plan.population(event.population))
                with self._names.noting_uses() as read:
                    sample, values = self._sample(table[0]) if table[0].variable else Piece(NOTHING)
                text, time = f"{_NUMBER} %d" + f" {_NUMBER}" * len(values), f"(step + 1) * {self._names.dt}"
                row = sample + self._print(table, f"{text}\\n", time, neuron, *values, uses=[neuron])
                printing = self._over_chosen(table[0], self._loops.if_happened(event, row))
                code += self._parallel.gather(read) + self._parallel.on_first_rank(printing)
        return code
