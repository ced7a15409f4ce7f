"""From a checked model to a plan: every kernel, and their order within a step."""

import dataclasses
from collections.abc import Mapping, Sequence

from neurodsl.codegen.kernels import build_kernel
from neurodsl.codegen.plan import Array, BlockPlan, Kernel, Loop, Note, PassPlan, Phase, Plan, Task
from neurodsl.codegen.simplify import with_reciprocals
from neurodsl.codegen.statements import at_step_end, execute
from neurodsl.language.checked import (
    FIRST_STAGE,
    Assignment,
    Block,
    CheckedModel,
    Convolution,
    Kind,
    Population,
    Projection,
    Variable,
    closure,
    is_constant,
    variables_in,
)
from neurodsl.language.expressions import (
    DRAWS,
    ELAPSED,
    Expr,
    containing,
    named,
    rewrite,
    substitute,
    unnamed,
    walk,
)
from neurodsl.language.linearity import IMPLICIT_METHODS, axial_currents, changes_in_time
from neurodsl.language.lowering import on_side
from neurodsl.numerics.cable import implicit_step
from neurodsl.numerics.methods import UpdateRule, update_rule
from neurodsl.numerics.separation import separate

_HAS_ARRAY = (Kind.STATE, Kind.STORED, *FIRST_STAGE)


def make_plan(model: CheckedModel) -> Plan:
    return _Planner(model).plan()


def _held_states_to_put_back(model: CheckedModel) -> list[Variable]:
    """Handlers may write these freely, since nothing else reads them before the held values are put back."""
    statements = [s for p in model.projections for handler in p.handlers.values() for s in handler]
    written = {s.target.data[0] for s in statements}
    read = {variable for s in statements for variable in variables_in(s.value) if variable is not s.target.data[0]}
    return [state for population in model.populations for state in population.held if state in written - read]


class _Planner:
    def __init__(self, model: CheckedModel) -> None:
        self.model = model
        self.dt = model.dt.at()
        self.blocks = {
            b.name: BlockPlan(b, self.dt, [v for v in b.variables if v.kind in _HAS_ARRAY]) for b in model.blocks
        }
        self.tasks: list[Task] = []
        self.published: dict[Expr, Variable] = {}
        self.everywhere: set[Variable] = set()
        self.conductances: dict[Expr, Variable] = {}  # of each axial current
        self.passes: list[PassPlan] = []
        self.convolved: dict[tuple[str, Expr, bool], Variable] = {}  # the arrays that hold sources
        self.late: list[Task] = []  # what feeds the delayed convolutions
        self.put_back = _held_states_to_put_back(model)

    def plan(self) -> Plan:
        model = self.model
        recorded = {recorder.variable for recorder in model.recorders}
        for variable in model.step_order:
            self._prepare(variable)
        self.tasks += self.late
        for projection in model.projections:
            self._recorded_values(projection, recorded)
        clocked = [task for projection in model.projections for task in self._synaptic_equations(projection)]
        self.tasks += [Task("ND_RECORD"), *clocked]
        for population in model.populations:
            self._update(population)
            self._recorded_values(population, recorded)
        published_at_start, self.published = self.published, {}
        handlers = [
            task for event in ("on pre", "on post") for p in model.projections for task in self._handler(p, event)
        ]
        self.tasks += [Task("ND_KEEP", state.block, variable=state) for state in self.put_back]
        self.tasks += [Task("ND_EXCHANGE"), *handlers]
        self.tasks += [Task("ND_PUT_BACK", block) for block in dict.fromkeys(state.block for state in self.put_back)]
        for population in model.populations:
            self._reset(population)
        if any(task.action in ("ND_SHARE", "ND_TAKE_IN", "ND_CONVOLVE") for task in self.tasks):
            self.tasks.append(Task("ND_WAIT"))

        schedule, self.tasks, self.published = self.tasks, [], published_at_start
        for block in model.blocks:
            if others := [variable for variable in self._evaluated(block) if variable not in recorded]:
                self._evaluator(block, "value_of", others)
        for projection in model.projections:
            self._construction(projection)
        for population in model.populations:
            self._initial_values(population)
        for plan in self.blocks.values():
            stores = {Expr("field", data=name): value for value, name in plan.constants.items()}
            if stores:
                self._add(plan.block, "set_constants", Loop.CONSTANTS, "What depends on parameters alone.", stores)
        return Plan(model, self.blocks, schedule, self.tasks, self.passes, self.everywhere)

    def _add(
        self,
        block: Block,
        role: str,
        loop: Loop,
        purpose: str,
        stores: Mapping[Expr, Expr] | None = None,
        results: Mapping[int, Expr] | None = None,
        order: Sequence[Expr] = (),
        note: Note = None,
        marks_event: bool = False,
    ) -> Task:
        plan = self.blocks[block.name]
        while role in plan.kernels:
            role += "_"
        template = Kernel(role, loop, purpose, result_note=note, marks_event=marks_event)
        plan.kernels[role] = build_kernel(plan, self.blocks, template, stores, results, order)
        return Task("ND_DELIVER" if isinstance(block, Projection) else "ND_UPDATE", block.name, role)

    def _with_noise_drawn(self, expr: Expr) -> Expr:
        """Within a step, white noise is a constant with variance 1/dt."""
        scale = named("noise_scale", Expr("^", self.dt, Expr("number", data=-0.5)))
        return rewrite(expr, lambda n: named("noise", Expr("normal", data=n.data) * scale) if n.op == "noise" else n)

    def _step(self, states: list[Variable], method: str, h: Expr, held: Sequence[Variable] = ()) -> UpdateRule:
        rule = update_rule(states, method, h, held)
        if states:
            values_by_leaf = {state.at(): value for state, value in rule.next_values.items()}
            self._note(states[0].block, "between events" if h is ELAPSED else "step", rule.stages, values_by_leaf)
        bundle = self._with_noise_drawn(Expr("bundle", *rule.next_values.values(), *rule.stages))
        values = with_reciprocals(list(bundle.args))
        return UpdateRule(dict(zip(rule.next_values, values, strict=False)), values[len(states) :])

    def _note(self, block: str, kind: str, stages: list[Expr], values: dict[Expr, Expr]) -> None:
        self.blocks[block].phases[kind] = Phase(kind, stages, values)

    # Populations

    def _prepare(self, variable: Variable) -> None:
        if not variable.block:
            return
        block = self.blocks[variable.block].block
        if variable.kind == Kind.INPUT:
            self.tasks.append(Task("ND_FEED", block.name, variable=variable))
        elif variable.kind == Kind.PER_STEP:
            stores = {variable.at(): named(variable.name, variable.value, variable.equation)}
            self.tasks.append(self._add(block, f"draw_{variable.name}", Loop.NEURONS, "A value for this step.", stores))
        elif variable.convolution:
            self._convolve(variable, variable.convolution)
        else:
            self._sum(variable)

    def _convolve(self, result: Variable, convolution: Convolution) -> None:
        """If it is delayed, what leads into its history waits for the end of the stage, so it can feed back."""
        receiver, home = self.blocks[result.block].block, self.blocks[convolution.source].block
        tasks = self.late if convolution.is_delayed else self.tasks
        leaf, name = unnamed(convolution.value), result.name.removesuffix("_convolution")
        if leaf.op == "variable" and leaf.data[0].kind in FIRST_STAGE and leaf.data[0].block:
            source = leaf.data[0]
        elif (source := self.convolved.get((home.name, leaf, convolution.is_delayed))) is None:
            source = self.convolved[home.name, leaf, convolution.is_delayed] = self._scratch(home, f"source_of_{name}")
            tasks.append(
                self._add(home, source.name, Loop.NEURONS, "What is convolved.", {source.at(): convolution.value})
            )
        passes = separate(convolution)
        for step in passes:
            target = (
                result if step is passes[-1] else self._scratch(receiver, f"{name}_over_{'_'.join(sorted(step.axes))}")
            )
            purpose = f"The kernel's factor in {' and '.join(sorted(step.axes)) or 'the cell'}."
            weights = [step.weight, *filter(None, [step.outer_weight])]
            roles = [
                self._add(
                    receiver, f"{name}_weight", Loop.FORMULA, purpose, results={0: weight}, note=convolution.span
                ).role
                for weight in weights
            ]
            task = Task("ND_CONVOLVE", receiver.name, number=len(self.passes))
            self.passes.append(PassPlan(convolution, step.axes, step.per_cell, source, target, roles, weights))
            if convolution.is_delayed and "lag" in step.axes:
                tasks.append(task._replace(action="ND_TAKE_IN"))
                tasks, task = self.tasks, task._replace(action="ND_RECALL")
            tasks.append(task)
            source = target

    def _update(self, population: Population) -> None:
        if population.fires:
            self.tasks.append(Task("ND_RELEASE", population.name))
        stages: list[Expr] = []
        ahead: dict[Expr, Expr] = {}
        if population.method in IMPLICIT_METHODS:
            values, ahead = self._implicit(population)
        else:
            rule = self._step(population.integrated, population.method, self.dt, population.held)
            values, stages = {state.at(): value for state, value in rule.next_values.items()}, rule.stages
        values = execute(self._statements(population, "on step"), values, population.held)
        threshold = population.threshold
        condition, note = ({0: at_step_end(threshold.value)}, threshold.span) if threshold else ({}, None)
        results = {} if population.morphology else {key: substitute(value, values) for key, value in condition.items()}
        values |= {leaf: substitute(value, values) for leaf, value in ahead.items()}
        if values or results:
            purpose = f"One step, by the method {population.method}." if population.integrated else "One step."
            self.tasks.append(self._add(population, "update", Loop.NEURONS, purpose, values, results, stages, note))
        if population.morphology and condition:
            self.tasks.append(
                self._add(population, "threshold", Loop.CELLS, "Which cells spike.", results=condition, note=note)
            )
        if population.spikes:
            self.tasks.append(Task("ND_EMIT", population.name))

    def _scratch(self, population: Block, name: str, value: Expr | None = None) -> Variable:
        """An array of the compiler's own. With a `value`, it is computed ahead of a run."""
        plan = self.blocks[population.name]
        kind = Kind.PER_STEP if value is None else Kind.STORED
        plan.arrays.append(Variable(name, population.name, kind, population.span, public=False))
        if value is not None:
            plan.derived[named(name, value)] = plan.arrays[-1]
        return plan.arrays[-1]

    def _implicit(self, population: Population) -> tuple[dict[Expr, Expr], dict[Expr, Expr]]:
        """Schedules all up to the tree solver. Gives the values to store after it, and those for the next step."""
        step = implicit_step(population.integrated, population.method, self.dt, population.held)

        self._note(population.name, "before solve", [], step.before)
        if step.cables:
            self._note(population.name, "solve", [part for c in step.cables for part in (c.diagonal, c.right_side)], {})
        self._note(population.name, "after solve", [], step.after)

        def tuned(values: dict[Expr, Expr]) -> dict[Expr, Expr]:
            bundle = self._with_noise_drawn(Expr("bundle", *values.values()))
            return dict(zip(values, with_reciprocals(list(bundle.args)), strict=True))

        if not step.cables:
            return tuned(step.before | {leaf: substitute(value, step.before) for leaf, value in step.after.items()}), {}
        kept = {
            value: self._scratch(population, f"{leaf.data[0].name}_ahead").at() for leaf, value in step.ahead.items()
        }
        ahead = tuned({leaf: value for value, leaf in kept.items()})
        if ahead:
            purpose = "The gates half a step on. Within a run, the end of each step computes this for the next."
            self.tasks.append(
                self._add(population, "look_ahead", Loop.NEURONS, purpose, ahead)._replace(action="ND_PRIME")
            )
        stores, solves = {leaf: value for leaf, value in step.before.items() if value not in kept}, []
        for cable in step.cables:
            name, (_, near, far) = cable.state.name, cable.axial.args
            conductance = self.conductances[cable.axial] = self._scratch(population, f"{name}_conductance", near)
            self._scratch(population, f"{name}_far_resistance", far)
            stores[self._scratch(population, f"{name}_diagonal").at()] = cable.diagonal
            stores[self._scratch(population, f"{name}_right_side").at()] = cable.right_side
            solves.append(Task("ND_SOLVE", population.name, variable=conductance, state=cable.state))
        stores = tuned({leaf: substitute(value, kept) for leaf, value in stores.items()})
        self.tasks += [
            self._add(population, "assemble", Loop.NEURONS, "The equations for the tree solver.", stores),
            *solves,
        ]
        halves = {leaf: kept[value] for leaf, value in step.ahead.items()}
        return tuned({leaf: substitute(value, halves) for leaf, value in step.after.items()}), ahead

    def _reset(self, population: Population) -> None:
        if statements := self._statements(population, "reset"):
            self.tasks.append(self._add(population, "reset", Loop.FIRED, "After a spike.", execute(statements, {})))
        if period := population.refractory:
            results = {0: at_step_end(period.value)}
            self._add(
                population,
                "refractory",
                Loop.FORMULA,
                "The refractory period.",
                results=results,
                note=period.span,
            )

    def _statements(self, block: Block, event: str) -> list[Assignment]:
        return [dataclasses.replace(s, value=at_step_end(s.value)) for s in block.handlers.get(event, [])]

    def _initial_stores(self, block: Block, variables: list[Variable]) -> dict[Expr, Expr]:
        values: dict[Expr, Expr] = {}
        for variable in variables:
            position = self.blocks[block.name].arrays.index(variable)
            value = Expr("initial", substitute(variable.value, values), data=position)
            values[variable.at()] = named(variable.name, value, variable.initial)
        return values

    def _initial_values(self, population: Population) -> None:
        plan = self.blocks[population.name]
        stored = [variable for variable in population.variables if variable.kind in (Kind.STATE, Kind.STORED)]
        if stored:
            self._add(
                population,
                "initialise",
                Loop.FORMULA,
                "Initial values.",
                self._initial_stores(population, stored),
            )
        if whole := [variable for variable in stored if variable in self.everywhere]:
            purpose = "The initial values that synapses need, of every neuron on every rank."
            self._add(
                population,
                "initialise_everywhere",
                Loop.FORMULA,
                purpose,
                self._initial_stores(population, whole),
            )
        if plan.derived:
            stores = {variable.at(): value for value, variable in plan.derived.items()}
            self._add(population, "derive", Loop.FORMULA, "What is fixed for each neuron during a run.", stores)

    def _evaluated(self, block: Block) -> list[Variable]:
        return self.blocks[block.name].evaluated + (block.event_driven if isinstance(block, Projection) else [])

    def _recorded_values(self, block: Block, recorded: set[Variable | None]) -> None:
        for variable in self._evaluated(block):
            if variable in recorded:
                self._evaluator(block, f"value_of_{variable.name}", [variable])

    def _evaluator(self, block: Block, role: str, variables: list[Variable]) -> None:
        values = [v.at() if v.kind == Kind.STATE else named(v.name, v.value, v.equation) for v in variables]
        bundle = self._with_noise_drawn(Expr("bundle", *values))
        for axial in axial_currents(bundle):
            bundle = substitute(bundle, {axial: Expr("axial_current", axial.args[0], self.conductances[axial].at())})
        if isinstance(block, Projection):
            bundle = substitute(self._reading_sources(bundle, block), self._advanced(block))
        task = self._add(block, role, Loop.FORMULA, "For recording and reading.", results=dict(enumerate(bundle.args)))
        self.blocks[block.name].evaluators[task.role] = variables

    # Projections

    def _reading_sources(self, expr: Expr, projection: Projection) -> Expr:
        """A source belongs to another worker, so what changes there is read from a published copy.

        The largest parts that depend on the source alone are published, and so computed once for a neuron.
        """

        def is_of_source(leaf: Expr) -> bool:
            return leaf.op in ("variable", "builtin") and leaf.data[1] == "pre"

        def is_of_synapse(node: Expr) -> bool:
            if node.op == "variable":
                return not is_of_source(node) and node.data[0].block != "" and not is_constant(node)
            return node.op in (*DRAWS, "unless_held", "bundle") or (node.op == "builtin" and node.data[1] == "post")

        changing = containing([expr], lambda node: is_of_source(node) and changes_in_time([node]))
        own = containing([expr], lambda node: is_of_synapse(node) or node is ELAPSED)
        parts = [node for node in walk(expr, stop=lambda node: node not in own) if node in changing and node not in own]
        expr = substitute(expr, {part: self._publish(on_side(part, ""), projection.pre).at("pre") for part in parts})
        self._need_everywhere([node for node in walk(expr) if is_of_source(node) and not changes_in_time([node])])
        return expr

    def _publish(self, value: Expr, population: Population) -> Variable:
        key = Expr("published", value, data=population.name)
        if key not in self.published:
            name = (
                value.data[0].name if value.op == "variable" else value.data.name if value.op == "named" else "output"
            )
            copy = Variable(f"published_{name}", population.name, Kind.PER_STEP, population.span, public=False)
            self.blocks[population.name].arrays.append(copy)
            self.published[key] = copy
            task = self._add(
                population,
                f"publish_{name}",
                Loop.NEURONS,
                "A copy for synapses to read.",
                {copy.at(): value},
            )
            self.tasks += [task, Task("ND_SHARE", population.name, variable=copy)]
        return self.published[key]

    def _need_everywhere(self, exprs: Sequence[Expr]) -> None:
        self.everywhere |= {variable for variable in closure(exprs) if variable.kind in (Kind.STATE, Kind.STORED)}

    def _advanced(self, projection: Projection) -> dict[Expr, Expr]:
        """The event-driven states, brought from their last event to the present."""
        rule = self._step(projection.event_driven, "exact", ELAPSED)
        return {state.at(): self._reading_sources(value, projection) for state, value in rule.next_values.items()}

    def _sum(self, total: Variable) -> None:
        projection, term = next(
            (p, term) for p in self.model.projections for term in p.sums if term.target.data[0] is total
        )
        value = named("sum", term.target + self._reading_sources(term.value, projection), term.span)
        task = self._add(projection, "sum", Loop.SYNAPSES, "A sum over the incoming synapses.", {term.target: value})
        kernels = self.blocks[projection.name].kernels
        cleared: Array = kernels[task.role].body[-1].target.data  # type: ignore[union-attr]
        kernels[task.role] = dataclasses.replace(kernels[task.role], cleared=cleared)
        self.tasks.append(task)

    def _synaptic_equations(self, projection: Projection) -> list[Task]:
        if projection.event_driven:
            purpose = "Brings the event-driven states to the present."
            self._add(projection, "catch_up", Loop.SYNAPSES, purpose, self._advanced(projection), marks_event=True)
        clocked = [state for state in projection.integrated if state not in projection.event_driven]
        if not clocked:
            return []
        rule = self._step(clocked, projection.method, self.dt)
        bundle = self._reading_sources(Expr("bundle", *rule.next_values.values(), *rule.stages), projection)
        stores = {state.at(): value for state, value in zip(clocked, bundle.args, strict=False)}
        purpose = f"One step, by the method {projection.method}."
        return [self._add(projection, "update", Loop.SYNAPSES, purpose, stores, order=bundle.args[len(clocked) :])]

    def _handler(self, projection: Projection, event: str) -> list[Task]:
        statements = [
            dataclasses.replace(statement, value=self._reading_sources(statement.value, projection))
            for statement in self._statements(projection, event)
        ]
        if not statements:
            return []
        advanced = self._advanced(projection)
        touched = {s.target.data[0] for s in statements} | set(
            variables_in(*(s.value for s in statements))
        ).intersection(projection.event_driven)
        marks_event = not touched.isdisjoint(variables_in(*advanced.values()))
        guarded = [state for state in projection.post.held if state not in self.put_back]
        stores = execute(statements, advanced if marks_event else {}, guarded)
        loop, purpose = (
            (Loop.ARRIVALS, "When a spike arrives.") if event == "on pre" else (Loop.COLUMNS, "When the target spikes.")
        )
        return [self._add(projection, event.replace(" ", "_"), loop, purpose, stores, marks_event=marks_event)]

    def _construction(self, projection: Projection) -> None:
        rule = projection.rule
        if site := projection.site:
            self._add(
                projection,
                "site",
                Loop.FORMULA,
                "A new synapse's compartment.",
                results={0: site.value},
                note=site.span,
            )
            self._need_everywhere(
                [leaf for leaf in walk(site.value) if leaf.op == "variable" and leaf.data[1] == "pre"]
            )
        for role, value in (("amount", rule.amount), ("where", rule.where)):
            if value is not None:
                purpose = "The rule's number." if role == "amount" else "Whether a pair may connect."
                self._add(projection, role, Loop.FORMULA, purpose, results={0: value}, note=rule.span)
                self._need_everywhere([value])
        stored = [variable for variable in projection.variables if variable.kind in (Kind.STATE, Kind.STORED)]
        stores = self._initial_stores(projection, stored)
        delay = projection.delay
        results = {} if is_constant(delay.value) else {0: substitute(delay.value, stores)}
        if stores or results:
            purpose = "A new synapse's values" + (" and delay." if results else ".")
            self._add(
                projection,
                "initialise",
                Loop.FORMULA,
                purpose,
                stores,
                results,
                note=delay.span if results else None,
            )
        leaves = walk(*stores.values(), *results.values())
        self._need_everywhere([leaf for leaf in leaves if leaf.op == "variable" and leaf.data[1] == "pre"])
