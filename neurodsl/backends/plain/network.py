"""The lines that make a projection's synapses, with the runtime's own connection rules."""

from typing import NamedTuple

from neurodsl.backends.c.functions import wrapped
from neurodsl.backends.c.program import amount_uses
from neurodsl.backends.plain.loops import Loops, given, mentions
from neurodsl.frontend.clauses import selected
from neurodsl.ir.model import Projection


class PairFormula(NamedTuple):
    """A function above `main`. Its lines still lack the definitions of the constants that they use."""

    head: str
    lines: list[str]


def _range(numbers: range) -> str:
    return f"{{.first = {numbers.start}, .count = {len(numbers)}, .stride = {numbers.step}}}"


class Wiring:
    def __init__(self, loops: Loops, projection: Projection) -> None:
        self._loops, self._projection, names = loops, projection, loops.names
        self._list = names.own(projection)
        self._target = "neuron" if projection.post.morphology else "i"
        self._element = f"neuron * {names.compartments(projection.post)}" if projection.post.morphology else "i"
        self.formulas: list[PairFormula] = []
        self._context: list[str] = []  # the arrays of `main` that the formulas read

    def lines(self) -> list[str]:
        loops, projection, names = self._loops, self._projection, self._loops.names
        arrays = loops.plan.blocks[projection.name].arrays
        return [
            f"nd_synapse_list {self._list} = {{0}};",
            *self._connect(),
            f"nd_sort_by_source(&{self._list}, {names.own(projection.pre)});",
            *(f"double *{names.of(array)} = nd_zeros({self._list}.count, sizeof(double));" for array in arrays),
            *self._values(),
        ]

    def _connect(self) -> list[str]:
        projection, names = self._projection, self._loops.names
        rule = projection.rule
        fields = {
            "kind": f"&nd_rule_{rule.name}",
            "sources": _range(selected(projection.sources, projection.pre, names.model.values)),
            "targets": _range(selected(projection.targets, projection.post, names.model.values)),
        }
        if rule.amount is not None:
            fields["key"] = f"nd_stream(seed, {names.manifest.block_numbers[projection.name]}, -1)"
            fields |= self._amount()
        if rule.unique:
            fields["unique"] = "true"
        if rule.where is not None:
            fields["where"] = self._formula("where")
        if self._context:
            fields["context"] = f"(const void *[]){{{', '.join(self._context)}}}"
        if rule.name == "edges":
            fields["edges"] = self._edges()
        return [
            f"nd_connect(&{self._list}, (nd_rule){{",
            *(f"    .{name} = {value}," for name, value in fields.items()),
            "});",
        ]

    def _amount(self) -> dict[str, str]:
        lines, value = self._loops.piece(self._projection, "amount", "0")
        has_statements = mentions(lines, r"\w+")
        if not has_statements and not mentions([value], "(?:source|neuron|i)"):
            return {"constant_amount": value}
        sides = (("pre", "amount_uses_source"), ("post", "amount_uses_target"))
        uses = {field: "true" for side, field in sides if amount_uses(self._projection, side)}
        return {"amount": self._formula("amount")} | uses

    def _readable_arrays(self) -> dict[str, str]:
        """The arrays of the two populations, with the types of their items."""
        names = self._loops.names
        found: dict[str, str] = {}
        for population in (self._projection.pre, self._projection.post):
            found |= {names.of(array): "double" for array in self._loops.plan.blocks[population.name].arrays}
            if population.refractory:
                found[names.own(population, "ready_at")] = "int"
            if population.morphology:
                found[names.own(population, "tree")] = "nd_link"
        return found

    def _formula(self, role: str) -> str:
        """Writes a function of the pair, and returns its name.

        Arrays reach it through the rule's context. Outside `main`, a name such as `y0` or `gamma` is the C library's.
        """
        lines, value = self._loops.piece(self._projection, role, "0")
        lines = given([*lines, *wrapped(f"return {value};")], i=self._element)
        arrays = {name: kind for name, kind in self._readable_arrays().items() if mentions(lines, name)}
        self._context += [name for name in arrays if name not in self._context]
        taken = [
            f"const {kind} *{name} = ((const void **)arrays)[{self._context.index(name)}];"
            for name, kind in arrays.items()
        ]
        lines = taken + lines
        unused = [f"(void){name};" for name in ("arrays", "source", self._target) if not mentions(lines, name)]
        name = self._loops.names.own(self._projection, role)
        head = f"static double {name}(void *arrays, int source, int {self._target})"
        self.formulas.append(PairFormula(head, unused + lines))
        return name

    def _column(self, name: str) -> tuple[str, int, int] | None:
        names = self._loops.names
        entry = names.manifest.table_columns(self._projection.name).get(name) if self._projection.rule.edges else None
        return names.table_at(entry.number) if entry else None

    def _edges(self) -> str:
        pre, post = self._column("pre"), self._column("post")
        if pre is None or post is None:
            raise self._loops.names.needs_python(f"the edges of {self._projection.name}")
        return f"{{{pre[0]}, {post[0]}, {pre[1]}}}"

    def _values(self) -> list[str]:
        loops, projection, names = self._loops, self._projection, self._loops.names
        sites, site = loops.piece(projection, "site", "0")
        placing = [*sites, f"{self._list}.at[k].element = {self._element}{f' + lrint({site})' * bool(site)};"]
        lines, delay = loops.piece(projection, "initialise", "0")
        if column := self._column("delay"):
            delay = f"{column[0]}[{self._list}.at[k].edge]"
        elif projection.common_delay:
            delay = names.of(projection.common_delay)
        past = []
        if loops.has_delays(projection) and loops.kernel(projection, "on_pre"):
            lines.append(f"nd_set_delay(&{self._list}, k, {delay}, dt);")
            size = f"{self._list}.longest_delay + 1, {names.own(projection.pre)}"
            past = [f"char *{names.own(projection, 'past')} = nd_zeros({size}); /* who fired in each recent step */"]
        placed = loops.over_synapses(projection, placing) if projection.post.morphology else []
        return placed + loops.over_synapses(projection, lines) + past
