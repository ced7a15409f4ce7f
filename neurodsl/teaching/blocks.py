"""The chapter of an explanation for one population or projection."""

from neurodsl.ir.expressions import Expr, unnamed, walk
from neurodsl.ir.linearity import derivative_of
from neurodsl.ir.model import Block, Kind, Population, Projection, Variable, closure
from neurodsl.ir.plan import Let, Loop
from neurodsl.lowering.statements import at_step_end
from neurodsl.methods.exact import rates_of
from neurodsl.methods.runge_kutta import TABLEAUX
from neurodsl.support.diagnostics import Span
from neurodsl.teaching import structures
from neurodsl.teaching.derivation import Derivation, span_of
from neurodsl.teaching.document import Chapter, Equation, Item, Prose, Table, Typed
from neurodsl.teaching.notation import Math, derivative, joined, numeral, spelled, symbol, words, write
from neurodsl.teaching.stages import Stages
from neurodsl.teaching.worked import WorkedStep, is_too_large

_METHODS = {
    "euler": "Euler's method follows the present slope for one step.",
    "midpoint": "The midpoint method takes half an Euler step, and then the whole step with the slope there.",
    "heun": "Heun's method averages the slope at the start with that at the end of an Euler step.",
    "rk4": "The classical Runge–Kutta method takes four slopes, each at a point that the one before leads to, and "
    "averages them with the weights 1, 2, 2, 1.",
    "exact": "Linear equations dx/dt = A x + b have a known solution, so a step makes no error.",
    "exponential_euler": "Exponential Euler solves each equation exactly for one step, with the other states frozen. "
    "Its error is proportional to dt, but a fast decay cannot make it unstable.",
    "backward_euler": "Backward Euler takes the membrane's slope at the step's end. Its order is 1.",
    "crank_nicolson": "Crank–Nicolson takes the membrane's slope in the middle of the step, with half a step of the "
    "gates before and after. Its error is proportional to dt².",
}
_PHASES = {
    "between events": "Nothing reads these states between spikes, so they are advanced only at an event, exactly, over "
    "the time that has elapsed.",
    "solve": "Each compartment's change δ solves diagonal · δ − axial(δ) = right_side + axial(v), where axial is the "
    "current from its neighbours. The tree solver does that for the whole cell.",
}
_LONGEST_SUBSTITUTION = 110  # characters
_SHORT_RULE = 4  # lines, up to which a second step is worked too
_DIGITS = 7


def _unit(variable: Variable) -> str:
    """That of the numbers in formulas, where a rate is in 1/ms."""
    return variable.dimension.symbol.replace("Hz", "1/ms")


def _quantity(value: float) -> str:
    return numeral(value, _DIGITS).text


class BlockChapter:
    def __init__(self, stages: Stages, block: Block) -> None:
        self._stages, self._model, self._block = stages, stages.plan.model, block
        self._plan, self._derivation = stages.plan.blocks[block.name], Derivation()

    def write(self, worked: list[WorkedStep] | str, code: list[Item]) -> Chapter:
        """`worked` may be the reason why there are no numbers."""
        block = self._block
        chapter = Chapter(" ".join(block.span.text.split()).removesuffix(":") or "The neuron")
        chapter.add("As typed", *map(Typed, self._typed()))
        chapter.add("Units", *self._units())
        chapter.add("Solved for the derivative", *self._solved())
        chapter.add("The method", *self._method())
        chapter.add("The method applied", *self._applied())
        chapter.add("Events", *self._events())
        chapter.add("The tree", *(structures.tree(self._stages, block) if isinstance(block, Population) else ()))
        chapter.add("Convolutions", *structures.convolutions(self._stages, block))
        chapter.add("Hoisted and shared", *self._hoisted())
        if isinstance(block, Population) and self._plan.phases:
            chapter.add(
                "The first steps in numbers", *([Prose(worked)] if isinstance(worked, str) else self._numbers(worked))
            )
        chapter.add("The C", *code)
        return chapter

    def _typed(self) -> list[Span]:
        block = self._block
        spans = [v.equation for v in block.variables if v.kind != Kind.PARAMETER]
        spans += [statement.span for statements in block.handlers.values() for statement in statements]
        if isinstance(block, Population):
            spans += [formula.span for formula in (block.threshold, block.refractory) if formula]
        if isinstance(block, Projection):
            spans += [block.rule.span, *(term.span for term in block.sums)]
        # The statements of one line are shown together, after their keyword.
        ends = {
            (s.source, s.start - s.column + 1): s.end
            for s in sorted(filter(None, spans), key=lambda s: s.end)
            if s.text
        }
        lines = [Span(source, start, end) for (source, start), end in ends.items()]
        return sorted(lines, key=lambda span: (span.source is not self._model.sources[0], span.source.name, span.start))

    def _units(self) -> list[Item]:
        block, time = self._block, self._model.dt.dimension
        read = closure(map(derivative_of, block.integrated)) if block.integrated else set()
        listed = [v for v in (*self._model.top_level, *block.variables) if v.public and (v.block or v in read)]
        rows = [
            [
                spelled(v.name),
                {Kind.EXPRESSION: "formula"}.get(v.kind, v.kind.replace("_", " ")),
                _quantity(self._model.values[v.at()]) if v.kind == Kind.PARAMETER else "",
                _unit(v) or "none",
            ]
            for v in listed
            if v not in (self._model.duration, self._model.seed) and not v.is_geometry
        ]
        rates = [f"d{spelled(s.name)}/dt in {_unit(s) or 1}/ms" for s in block.integrated if time.symbol]
        checked: list[Item] = [Prose(f"Both sides agree, with {', '.join(rates)}.")] * bool(rates)
        return [Table(["name", "kind", "value", "unit"], rows), *checked] if rows else []

    def _solved(self) -> list[Item]:
        items: list[Item] = []
        rates = rates_of(self._block.integrated)
        if any(rate is not state.derivative for state, rate in rates.items()):
            items.append(Prose("To avoid 0/0, a ratio is written with exprel(x) = (exp(x) − 1)/x, which is 1 at 0."))
        for state, rate in rates.items():
            items += self._derivation.state(derivative(state), rate, state.equation)
        return items

    def _method(self) -> list[Item]:
        block = self._block
        if not set(self._plan.phases) - {"between events"}:
            return []
        text = f"{block.method}, because {block.method_reason}. {_METHODS.get(block.method, '')}"
        if any(node.op == "noise" for node in walk(*map(derivative_of, block.integrated))):
            text += " Within a step, noise() is one normal draw divided by sqrt(dt)."
        elif tableau := TABLEAUX.get(block.method):
            text += f" Its order is {tableau.order}: half the dt gives 1/{2**tableau.order} of the error."
        return [Prose(text)]

    def _applied(self) -> list[Item]:
        items: list[Item] = []
        for phase in self._plan.phases.values():
            roots = [*phase.stages, *phase.values.values()]
            items += [Prose(_PHASES[phase.kind])] if phase.kind in _PHASES else []
            for propagator in (node for node in walk(*roots) if node.op == "propagator"):
                items += self._propagator(propagator)
            items += self._derivation.define(roots)
        if any(node.op == "unless_held" for node in walk(*self._derivation.names)):
            items.append(Prose("A held state stands still while its neuron is refractory."))
        return items

    def _propagator(self, node: Expr) -> list[Item]:
        (h, *entries), n = node.args, node.data
        items: list[Item] = [*self._derivation.define(entries)]
        rows = [[write(entry, self._derivation.symbol) for entry in entries[k * n :][:n]] for k in range(n)]
        text = "[" + "; ".join(", ".join(cell.text for cell in row) for row in rows) + "]"
        cells = "".join("<mtr>" + "".join(f"<mtd>{cell.markup}</mtd>" for cell in row) + "</mtr>" for row in rows)
        matrix = Math(text, f"<mrow><mo>(</mo><mtable>{cells}</mtable><mo>)</mo></mrow>")
        step = write(h).text
        meaning = (
            f"With G = exp(A {step}) − I and F = ∫ exp(A s) ds from 0 to {step}, the propagator is x + G x + F b. "
            "They are computed numerically, so equal time constants need no special case."
        )
        return [*items, Equation(joined("=", words("A"), matrix)), Prose(meaning)]

    def _events(self) -> list[Item]:
        block, items = self._block, list[Item]()
        if isinstance(block, Population) and block.threshold:
            items += self._derivation.state(words("spike"), block.threshold.value, block.threshold.span, "⇔")
        statements = dict(block.handlers) | (
            {"in each step": block.sums} if isinstance(block, Projection) and block.sums else {}
        )
        for event, handler in statements.items():
            items.append(Prose(f"{event.capitalize()}:"))
            for s in handler:
                value = s.target + s.value if handler is getattr(block, "sums", None) else s.value
                items += self._derivation.state(write(s.target), value, s.span, "←")
        return items

    def _hoisted(self) -> list[Item]:
        plan, items = self._plan, list[Item]()
        kernels = [
            self._stages.plan.kernel_of(t) for t in self._stages.plan.schedule if t.block == self._block.name and t.role
        ]
        lines = [line for kernel in kernels for line in (*kernel.setup, *kernel.body)]
        values = [line.value for line in lines] + [value for kernel in kernels for _, value in kernel.results]
        used = {node.data.field for node in walk(*values) if node.op == "constant"}
        constants = {
            v: name
            for v, name in plan.constants.items()
            if name in used and unnamed(v).args and unnamed(v).op != "entry"
        }
        for remark, hoisted in (
            ("These depend on parameters alone, so they are computed once, before the loop:", constants),
            (
                "These are fixed for each neuron, so they are kept in arrays:",
                {v: d.name for v, d in plan.derived.items()},
            ),
        ):
            items += [Prose(remark)] * bool(hoisted)
            for value, name in hoisted.items():
                right = write(unnamed(value), self._derivation.symbol)
                items.append(Equation(joined("=", symbol(name, span_of(value)), right), span_of(value)))
        if once := [let.local.name for kernel in kernels for let in kernel.setup]:
            items.append(Prose(f"The same for all neurons, and so computed once in a step: {', '.join(once)}."))
        shared = [line for line in lines if isinstance(line, Let) and line.value.op != "load"]
        readers = [arg for node in walk(*values) for arg in node.args if arg.op == "local"]
        if twice := dict.fromkeys(let.local.name for let in shared if readers.count(Expr("local", data=let.local)) > 1):
            items.append(Prose(f"Computed once and used several times: {', '.join(twice)}."))
        if any(kernel.loop == Loop.ARRIVALS for kernel in kernels):
            items.append(Prose("The handler runs only for the synapses at which a spike arrives."))
        return items

    def _numbers(self, steps: list[WorkedStep]) -> list[Item]:
        block, unit = self._block, f" {self._model.dt.dimension.symbol}".rstrip()
        assert isinstance(block, Population)
        items: list[Item] = []
        if self._model.values[block.size.at()] > 1 or block.morphology:
            where = "compartment 0 of neuron 0" if block.morphology else "neuron 0"
            items.append(Prose(f"For {where}."))
        if is_too_large(self._model):
            items.append(Prose("The network is large, so these numbers leave out its synapses."))
        for number, step in enumerate(steps, 1):
            lines = self._worked_lines(step)
            start = ", ".join(f"{spelled(v.name)} = {numeral(x, _DIGITS).text}" for v, x in step.before.items())
            items += [Prose(f"Step {number}, from t = {step.time:g}{unit}, with {start}:"), *lines]
            if len(lines) > _SHORT_RULE or number == 2:
                break
        states, dt = list(steps[0].before), self._model.values[self._model.dt.at()]
        rows = [[f"{steps[0].time:g}", *(_quantity(steps[0].before[state]) for state in states)]]
        rows += [[f"{step.time + dt:g}", *(_quantity(step.after[state]) for state in states)] for step in steps]
        heading = [f"{spelled(v.name)} ({_unit(v)})".removesuffix(" ()") for v in states]
        events = [
            Prose(
                f"At t = {step.time + dt:g}, arriving spikes or the reset then set {spelled(v.name)} to {_quantity(x)}."
            )
            for step in steps
            for v, x in step.disturbed.items()
        ]
        return [*items, Table([f"t ({unit.strip()})".removesuffix(" ()"), *heading], rows), *events]

    def _worked_lines(self, step: WorkedStep) -> list[Item]:
        block, lines, shown = self._block, list[Item](), set[Expr]()
        assert isinstance(block, Population)
        for values in step.values.values():
            for node in (node for node in values if node in self._derivation.names and node not in shown):
                shown.add(node)
                lines.append(
                    self._in_numbers(symbol(self._derivation.names[node], span_of(node)), node, values, span_of(node))
                )
        for number, statement in enumerate(block.handlers.get("on step", [])):
            value = at_step_end(statement.value)
            lines.append(
                self._in_numbers(write(statement.target), value, step.values[f"on step {number}"], statement.span)
            )
        if block.threshold and step.crosses is not None:
            test = self._substituted(at_step_end(block.threshold.value), step.values["threshold"])
            lines.append(
                Equation(
                    joined("⇒", test, words("over the threshold" if step.crosses else "no spike")), block.threshold.span
                )
            )
        return lines

    def _substituted(self, root: Expr, values: dict[Expr, float]) -> Math:
        def stand_in(node: Expr) -> Math | None:
            if node.op == "unless_held":
                return write(node.args[values[node] != values[node.args[0]]], stand_in)
            is_known = node in self._derivation.names and node is not root
            is_given = not node.args or node.op in ("entry", "poisson", "bounded_normal")
            return numeral(values[node], _DIGITS) if is_known or is_given else None

        return write(root, stand_in)

    def _in_numbers(self, left: Math, node: Expr, values: dict[Expr, float], span: Span | None) -> Equation:
        middle, result = self._substituted(node, values), numeral(values[node], _DIGITS)
        is_shown = middle.text != result.text and len(middle.text) <= _LONGEST_SUBSTITUTION
        return Equation(joined("=", left, *[middle] * is_shown, result), span)
