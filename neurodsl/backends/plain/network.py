"""The lines that make a projection's synapses.

A simple rule is written out as a loop, and the runtime's own rules serve for the rest.
"""

import numpy as np

from neurodsl.backends.plain.code import (
    BLANK,
    NOTHING,
    Code,
    braced,
    counting,
    declaration,
    defining,
    joined,
    statement,
)
from neurodsl.backends.plain.loops import Loops
from neurodsl.backends.plain.printer import Piece
from neurodsl.backends.plain.symbols import DataArray, needs_python
from neurodsl.backends.text import wrapped
from neurodsl.ir.builtins import Side
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.kernels import KernelKind
from neurodsl.ir.model import Population, Projection, Wiring
from neurodsl.ir.rules import ALL, ONE_TO_ONE, PROBABILITY
from neurodsl.ir.variables import is_constant

_RULE_STREAM = -1


def _range(neurons: range) -> str:
    return f"{{.first = {neurons.start}, .count = {len(neurons)}, .stride = {neurons.step}}}"


class Connections:
    """`code` stands in `main`, and `functions` above it."""

    def __init__(self, loops: Loops, projection: Projection) -> None:
        self._loops, self._names, self._projection = loops, loops.names, projection
        self._list = self._names.own(projection)
        self.functions = NOTHING
        self.code = joined(
            [
                declaration(f"nd_synapse_list {self._list} = {{0}};"),
                self._written_out() or self._connecting(),
                statement(f"nd_sort_by_source(&{self._list}, {self._names.own(projection.pre)});"),
                *(
                    declaration(f"double *{self._names.name(array)} = nd_zeros({self._list}.count, sizeof(double));")
                    for array in loops.plan.blocks[projection.name].arrays
                ),
                self._counting(),
                self._placing(),
                self._placing_sources(),
                self._initialising(),
            ]
        )

    def _targets(self, first: str = "0", stop: str = "") -> tuple[str, str]:
        """The bounds of those whose synapses this rank keeps."""
        parallel, post = self._loops.parallel, self._projection.post
        if parallel.keeps_all(self._projection):
            return first, stop or self._names.own(post)
        return parallel.own_neurons(post, first, stop)

    def _written_out(self) -> Code:
        """Nothing if the rule is not simple, or may be wrong: the runtime's has the messages."""
        projection, names, rule, values = self._projection, self._names, self._projection.rule, self._names.model.values
        sources, targets = (
            projection.pre.selected(projection.sources, values),
            projection.post.selected(projection.targets, values),
        )
        is_fixed = rule.amount is None or (is_constant(rule.amount) and 0 <= evaluate(rule.amount, values) <= 1)
        if rule.reach or sources.step * targets.step != 1 or not is_fixed:
            return NOTHING
        if rule.edges:
            return self._over_edges(sources, targets)
        if rule.kind not in (ALL, PROBABILITY, ONE_TO_ONE) or (
            rule.kind is ONE_TO_ONE and len(sources) != len(targets)
        ):
            return NOTHING
        target, (first, stop) = names.neuron(projection.post), self._loops.bounds(projection.pre, projection.sources)
        code = self._if_allowed(statement(f"nd_add_synapse(&{self._list}, source, {target});", "source", target))
        if rule.kind is ONE_TO_ONE:
            code = defining("source", f"{target} + {sources.start - targets.start}".removesuffix(" + 0"), code)
        elif rule.kind is ALL:
            code = braced(f"for (int source = {first}; source < {stop}; source++)", code)
        else:
            setting, (p,) = self._loops.piece_at_start(projection, KernelKind.RULE_AMOUNT)
            n, key = names.counter, names.stream(projection, _RULE_STREAM)
            skipping = statement(f"source += nd_gap({p}, {key}, {target}, {n});")
            code = setting + skipping + statement(f"if (source >= {stop}) break;") + code
            code = braced(f"for (int source = {first}, {n} = 0;; source++, {n}++)", code)
        start, end = self._targets(*self._loops.bounds(projection.post, projection.targets))
        return braced(f"for (int {target} = {start}; {target} < {end}; {target}++)", code)

    def _if_allowed(self, adding: Code) -> Code:
        post = self._projection.post
        code, conditions = self._loops.piece_at_start(self._projection, KernelKind.RULE_CONDITION)
        code += braced(f"if ({conditions[0]})", adding) if conditions else adding
        return defining("i", f"neuron * {self._names.compartments(post)}", code, "neuron") if post.morphology else code

    def _over_edges(self, sources: range, targets: range) -> Code:
        names, projection, target = self._names, self._projection, self._names.neuron(self._projection.post)
        pre, post = self._edge_columns()
        if not all(
            np.isin(names.data[c.name].read(), allowed).all() for c, allowed in ((pre, sources), (post, targets))
        ):
            return NOTHING
        n = names.counter
        code = self._if_allowed(statement(f"nd_add_edge(&{self._list}, source, {target}, {n});"))
        if self._loops.parallel.has_ranks and not self._loops.parallel.keeps_all(projection):
            code = braced(f"if ({self._loops.parallel.is_own(projection.post, target)})", code)
        pair = declaration(f"const int source = {names.use_data(pre)}[{n}], {target} = {names.use_data(post)}[{n}];")
        return counting(n, range(pre.rows), pair + code)

    def _connecting(self) -> Code:
        projection, names, rule = self._projection, self._names, self._projection.rule
        fields = {
            "kind": f"&nd_rule_{rule.kind.name}",
            "sources": _range(projection.pre.selected(projection.sources, names.model.values)),
            "targets": _range(projection.post.selected(projection.targets, names.model.values)),
        }
        formulas = {"where": KernelKind.RULE_CONDITION} if rule.where else {}
        if rule.amount:
            fields["key"] = names.stream(projection, _RULE_STREAM)
            if is_constant(rule.amount):
                (fields["constant_amount"],) = self._loops.piece_at_start(projection, KernelKind.RULE_AMOUNT).outputs
            else:
                formulas["amount"] = KernelKind.RULE_AMOUNT
        if rule.group:
            formulas["group"] = KernelKind.RULE_GROUP
        if rule.reach:
            fields |= {"kind": "&nd_rule_within", "inner": fields["kind"], "axes": str(len(rule.reach) // 3)}
            formulas["reach"] = KernelKind.RULE_REACH
        if rule.edges:
            pre, post = self._edge_columns()
            fields["edges"] = f"{{{names.use_data(pre)}, {names.use_data(post)}, {pre.rows}}}"
        flags = {
            "unique": rule.unique,
            "amount_uses_source": rule.amount_varies_with(Side.PRE),
            "amount_uses_target": rule.amount_varies_with(Side.POST),
        }
        fields |= {flag: "true" for flag, holds in flags.items() if holds} | self._formulas(formulas)
        lines = [f"    {line}" for name, value in fields.items() for line in wrapped(f".{name} = {value},")]
        return Code((f"nd_connect(&{self._list}, {', '.join(self._targets())}, (nd_rule){{", *lines, "});"))

    def _edge_columns(self) -> tuple[DataArray, DataArray]:
        pre, post = (self._names.column(self._projection, name) for name in ("pre", "post"))
        if pre is None or post is None:
            raise needs_python(f"the edges of {self._projection.name}")
        return pre, post

    def _formulas(self, kinds: dict[str, KernelKind]) -> dict[str, str]:
        """Writes a function for each, and gives the rule's fields. `main` hands over what they read in a struct."""
        names, projection = self._names, self._projection
        pieces, reads = {}, {}
        for field, kind in kinds.items():
            with names.noting_uses() as reads[field]:
                pieces[field] = self._loops.piece_at_start(projection, kind)
        given = {name: is_array for read in reads.values() for name, is_array in read.items()}
        members = {name: f"const double {'*' * is_array}{name}" for name, is_array in given.items()}
        fields, struct = {}, names.own(projection, "given")
        if given:
            body = joined(declaration(f"{member};") for member in members.values())
            self.functions += BLANK + Code((f"struct {struct} {{", *(f"    {line}" for line in body.lines), "};"))
            fields["context"] = f"&(struct {struct}){{{', '.join(given)}}}"
        for field, piece in pieces.items():
            copies = [declaration(f"{members[name]} = given->{name};") for name in reads[field]]
            opening = [declaration(f"const struct {struct} *given = context;"), *copies] if copies else []
            fields[field] = names.own(projection, field)
            self.functions += BLANK + self._function(fields[field], joined(opening), piece)
        return fields

    def _function(self, name: str, opening: Code, piece: Piece) -> Code:
        post = self._projection.post
        is_one, target = len(piece.outputs) == 1, self._names.neuron(post)
        value = piece.outputs[0] if is_one else f"(double[]){{{', '.join(piece.outputs)}}}[which]"
        body = piece.code + statement(f"return {value};")
        if post.morphology:
            body = defining("i", f"neuron * {self._names.compartments(post)}", body, "neuron")
        unused = [*([] if opening else ["context"]), *(index for index in ("source", target) if index not in body.uses)]
        body = joined(statement(f"(void){parameter};") for parameter in unused) + opening + body
        head = f"static double {name}(void *context, int source, int {target}{'' if is_one else ', int which'}) {{"
        return Code((head, *(f"    {line}" for line in body.lines), "}"))

    def _counting(self) -> Code:
        """Each target's synapses."""
        projection, names = self._projection, self._names
        if Wiring.INDEGREE not in projection.wiring:
            return NOTHING
        indegree, compartments = names.of(projection.wiring[Wiring.INDEGREE]), names.compartments(projection.post)
        if not projection.post.morphology:
            return self._loops.over_synapses(projection, statement(f"{indegree}[i] += 1;", "i"))
        adding = statement(f"{indegree}[neuron * {compartments} + site] += 1;", "neuron")
        return self._loops.over_synapses(projection, counting("site", range(compartments), adding))

    def _checked(self, site: str, population: Population) -> str:
        """A plain number needs no test in the program."""
        compartments, number = self._names.compartments(population), site.removesuffix(".0")
        return number if number.isdigit() and int(number) < compartments else f"nd_compartment({site}, {compartments})"

    def _placing_sources(self) -> Code:
        projection = self._projection
        if Wiring.SOURCE_SITE not in projection.wiring:
            return NOTHING
        code, (site,) = self._loops.piece_at_start(projection, KernelKind.SOURCE_SITE)
        sites = self._names.of(projection.wiring[Wiring.SOURCE_SITE])
        noting = statement(f"{sites}[k] = {self._checked(site, projection.pre)};")
        return self._loops.over_synapses(projection, code + noting)

    def _placing(self) -> Code:
        """Gives each synapse its compartment."""
        projection = self._projection
        if not projection.post.morphology:
            return NOTHING
        code, sites = self._loops.piece_at_start(projection, KernelKind.SITE)
        places = (self._checked(site, projection.post) for site in sites)
        element = " + ".join([f"neuron * {self._names.compartments(projection.post)}", *places])
        code = defining("i", f"neuron * {self._names.compartments(projection.post)}", code)
        return self._loops.over_synapses(
            projection, code + statement(f"{self._list}.at[k].element = {element};", "neuron")
        )

    def _initialising(self) -> Code:
        loops, projection, names = self._loops, self._projection, self._names
        code, delays = loops.piece_at_start(projection, KernelKind.INITIALISE)
        delayed = [h.event for h in projection.handlers if h.event and h.side is Side.PRE and not h.delay]
        steps = projection.wiring.get(Wiring.DELAY_STEPS)
        if not (steps or (loops.has_delays(projection) if delayed else loops.has_own_delays(projection))):
            return loops.over_synapses(projection, code)
        if column := names.column(projection, "delay"):
            delay = f"{names.use_data(column)}[{self._list}.at[k].edge]"
        else:
            delay = names.of(projection.common_delay) if projection.common_delay else delays[0]
        code += statement(f"nd_set_delay(&{self._list}, k, {delay}, {names.dt});")
        if steps:
            code += statement(f"{names.of(steps)}[k] = {self._list}.at[k].delay;")
        return loops.over_synapses(projection, code)
