"""The lines that print what a model records."""

from neurodsl.backends.plain.loops import Loops, braced, counting, given
from neurodsl.backends.templates import c_string
from neurodsl.frontend.clauses import selected
from neurodsl.ir.functions import evaluate
from neurodsl.ir.model import Population, Projection, Recorder

_NUMBER = "%.15g"


class Output:
    """The first traces go to the screen as one table, or else the first spikes do. The rest get a file each."""

    def __init__(self, loops: Loops) -> None:
        self._loops, self._names, recorders = loops, loops.names, loops.model.recorders
        traces = [recorder for recorder in recorders if recorder.variable]
        self.shown = [r for r in traces if self._interval(r) == self._interval(traces[0])] or recorders[:1]
        self._tables = [*filter(None, [self.shown]), *([r] for r in recorders if r not in self.shown)]

    def _interval(self, recorder: Recorder) -> int:
        values = self._loops.model.values
        return round(values[recorder.every.at()] / values[self._loops.model.dt.at()]) if recorder.every else 1

    def _file(self, table: list[Recorder]) -> str:
        return self._names.own(table[0].block, f"{table[0].name.partition('.')[2]}_file")

    def _print(self, table: list[Recorder], text: str, *values: str) -> str:
        call = "printf(" if table is self.shown else f"fprintf({self._file(table)}, "
        return f'{call}"{text}"{"".join(f", {value}" for value in values)});'

    def opening(self) -> list[str]:
        lines = []
        for table in self._tables:
            if table is not self.shown:
                path = c_string(f"{table[0].name}.dat")
                lines.append(f'FILE *{self._file(table)} = fopen({path}, "w");')
                lines.append(f"if (!{self._file(table)}) return perror({path}), 1;")
            columns = [f"{r.variable.name} {r.variable.dimension.symbol}" if r.variable else "i" for r in table]
            titles = (
                title.strip().replace(" ", "/") for title in (f"t {self._loops.model.dt.dimension.symbol}", *columns)
            )
            lines.append(self._print(table, f"# {c_string(' '.join(titles))[1:-1]}\\n"))
        return lines

    def closing(self) -> list[str]:
        return [f"fclose({self._file(table)});" for table in self._tables if table is not self.shown]

    def _over_chosen(self, recorder: Recorder, lines: list[str]) -> list[str]:
        block, names = recorder.block, self._names
        if isinstance(block, Projection):
            return self._loops.over_synapses(block, lines)
        assert isinstance(block, Population)
        if names.is_scalar(block):
            return lines
        neurons = selected(recorder.selection, block, names.model.values)
        if not block.morphology:
            return braced(counting("i", neurons), lines)
        if recorder.variable:
            sites = [round(evaluate(site, names.model.values)) for site in recorder.sites] or [0]
            element = f"neuron * {names.compartments(block)} + (int[]){{{', '.join(map(str, sites))}}}[site]"
            lines = braced(counting("site", range(len(sites))), given(lines, i=element))
        return braced(counting("neuron", neurons), lines)

    def _value(self, recorder: Recorder) -> tuple[list[str], str]:
        variable = recorder.variable
        assert variable is not None
        lines, value = self._loops.piece(recorder.block, f"value_of_{variable.name}")
        index = (
            "[k]" if isinstance(recorder.block, Projection) else "" if self._names.is_scalar(recorder.block) else "[i]"
        )
        value, factor = value or self._names.of(variable) + index, variable.dimension.plain_factor
        return lines, value if factor == 1 else f"{factor} * ({value})"

    def traces(self) -> list[str]:
        lines = []
        for table in (table for table in self._tables if table[0].variable):
            values = list(map(self._value, table))
            if all(self._names.is_scalar(r.block) and not before for r, (before, _) in zip(table, values, strict=True)):
                text = " ".join([_NUMBER] * (1 + len(table)))
                row = [self._print(table, f"{text}\\n", "step * dt", *(value for _, value in values))]
            else:
                row = [self._print(table, _NUMBER, "step * dt")]
                for recorder, (before, value) in zip(table, values, strict=True):
                    column = [*before, self._print(table, f" {_NUMBER}", value)]
                    row += (
                        braced("", column)
                        if before and self._names.is_scalar(recorder.block)
                        else self._over_chosen(recorder, column)
                    )
                row.append(self._print(table, "\\n"))
            interval = self._interval(table[0])
            lines += braced(f"if (step % {interval} == 0)", row) if interval > 1 else row
        return lines

    def spikes(self) -> list[str]:
        lines = []
        for table in (table for table in self._tables if not table[0].variable):
            block = table[0].block
            assert isinstance(block, Population)
            neuron = "0" if self._names.is_scalar(block) else "neuron" if block.morphology else "i"
            row = self._print(table, f"{_NUMBER} %d\\n", "(step + 1) * dt", neuron)
            lines += self._over_chosen(table[0], braced(f"if ({self._loops.at(block, 'fired')})", [row]))
        return lines
