"""The lines that make a projection's synapses. They choose the same pairs as runtime/rules.c."""

from neurodsl.codegen.program import amount_uses
from neurodsl.language.checked import Projection
from neurodsl.language.clauses import selected
from neurodsl.teaching.plain.loops import Loops, braced, counting, given


def _member(numbers: range, position: str) -> str:
    return f"{numbers.start} + " * bool(numbers.start) + f"{numbers.step} * " * (numbers.step > 1) + position


class Wiring:
    def __init__(self, loops: Loops, projection: Projection) -> None:
        self._loops, self._projection, names = loops, projection, loops.names
        self._list = names.own(projection)
        self._sources = selected(projection.sources, projection.pre, names.model.values)
        self._targets = selected(projection.targets, projection.post, names.model.values)
        self._key = f"nd_stream(seed, {names.manifest.block_numbers[projection.name]}, -1)"
        self._target = "neuron" if projection.post.morphology else "i"
        self._element = f"neuron * {names.compartments(projection.post)}" if projection.post.morphology else "i"
        self._amount = loops.piece(projection, "amount", "0")

    def lines(self) -> list[str]:
        loops, projection, names = self._loops, self._projection, self._loops.names
        arrays = loops.plan.blocks[projection.name].arrays
        return [
            f"nd_synapse_list {self._list} = {{0}};",
            *self._pairs(),
            f"nd_sort_by_source(&{self._list}, {names.own(projection.pre)});",
            *(f"double *{names.of(array)} = nd_zeros({self._list}.count, sizeof(double));" for array in arrays),
            *self._values(),
        ]

    def _offer(self, more: str = "", edge: str = "0") -> list[str]:
        lines, condition = self._loops.piece(self._projection, "where", "0")
        connect = [f"nd_connect(&{self._list}, source, {self._target}, {edge}){more};"]
        return lines + (braced(f"if ({condition})", connect) if condition else connect)

    def _for_target(self, lines: list[str]) -> list[str]:
        return braced(counting(self._target, self._targets), given(lines, i=self._element))

    def _with_target(self, value: str, lines: list[str]) -> list[str]:
        return [f"const int {self._target} = {value};", *given(lines, i=self._element)]

    def _choosing(self, owner: str, candidates: int, wanted: str, choice: list[str]) -> list[str]:
        urn = f"nd_urn urn = nd_urn_of({self._key}, {owner}, {candidates}, {int(self._projection.rule.unique)});"
        return [urn, *braced(f"for (int found = 0; found < {wanted};)", choice)]

    def _pairs(self) -> list[str]:
        rule, sources, targets = self._projection.rule, self._sources, self._targets
        lines, amount = self._amount
        source = [f"const int source = {_member(sources, 'nd_draw_from(&urn)')};", *self._offer(", found++")]
        wanted = [*lines, f"const long wanted = lrint({amount});"]
        if rule.name == "all":
            return self._for_target(braced(counting("source", sources), self._offer()))
        if rule.name == "one_to_one":
            pair = [
                f"const int source = {_member(sources, 'n')};",
                *self._with_target(_member(targets, "n"), self._offer()),
            ]
            return braced(counting("n", range(len(sources))), pair)
        if rule.name == "probability":
            return self._for_target(self._by_chance())
        if rule.name == "indegree":
            choosing = self._choosing(self._target, len(sources), "wanted", source)
            return self._for_target(given(wanted, source="0") + choosing)
        if rule.name == "outdegree":
            target = self._with_target(_member(targets, "nd_draw_from(&urn)"), self._offer(", found++"))
            choosing = self._choosing("source", len(targets), "wanted", target)
            return braced(counting("source", sources), given(wanted, neuron="0", i="0") + choosing)
        if rule.name == "edges":
            return self._listed()
        wanted = given(wanted, source="0", neuron="0", i="0")
        if rule.where is None and not rule.unique:
            indegree = f"indegrees[({self._target} - {targets.start}) / {targets.step}]"
            return braced("", [
                *wanted,
                f"static int64_t indegrees[{len(targets) + 1}];",
                f"nd_sequence random = {{.key = {self._key}, .owner = -1}};",
                f"nd_share_out(&random, wanted, {len(targets)}, indegrees);",
                *self._for_target(self._choosing(self._target, len(sources), indegree, source)),
            ])  # fmt: skip
        pair = [
            "const int64_t pair = nd_draw_from(&urn);",
            f"const int source = {_member(sources, f'(pair % {len(sources)})')};",
            *self._with_target(_member(targets, f"(pair / {len(sources)})"), self._offer(", found++")),
        ]
        return braced("", wanted + self._choosing("-1", len(sources) * len(targets), "wanted", pair))

    def _by_chance(self) -> list[str]:
        (lines, p), sources = self._amount, self._sources
        random = f"nd_sequence random = {{.key = {self._key}, .owner = {self._target}}};"
        if amount_uses(self._projection, "pre"):
            tests, allowed = self._loops.piece(self._projection, "where", "0")
            chance = lines + braced(
                f"if (nd_chance(&random, {p}))", [f"nd_connect(&{self._list}, source, {self._target}, 0);"]
            )
            return [
                random,
                *braced(counting("source", sources), tests + braced(f"if ({allowed})", chance) if allowed else chance),
            ]
        gap = f"nd_skipped(&random, {p})"
        chosen = [f"const int source = {_member(sources, '(int)n')};", *self._offer()]
        return [random, *lines, *braced(f"for (double n = {gap}; n < {len(sources)}; n += 1 + {gap})", chosen)]

    def _column(self, name: str) -> tuple[str, int, int] | None:
        names = self._loops.names
        entry = names.manifest.table_columns(self._projection.name).get(name) if self._projection.rule.edges else None
        return names.table_at(entry.number) if entry else None

    def _listed(self) -> list[str]:
        pre, post = self._column("pre"), self._column("post")
        if pre is None or post is None:
            raise self._loops.names.needs_python(f"the edges of {self._projection.name}")
        pair = [f"const int source = {pre[0]}[edge];", *self._with_target(f"{post[0]}[edge]", self._offer(edge="edge"))]
        return braced(counting("edge", range(pre[1])), pair)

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
