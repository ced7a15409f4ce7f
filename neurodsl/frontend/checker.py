"""The stages from source text to a checked model."""

import dataclasses
import functools
import math
from collections.abc import Collection

from neurodsl.errors import ModelError, suggestion
from neurodsl.frontend import clauses, convolutions, syntax
from neurodsl.frontend.certain_faults import report_certain_faults
from neurodsl.frontend.choices import apply_choices
from neurodsl.frontend.definitions import Definitions, in_dependency_order
from neurodsl.frontend.diagnosis import Reading, blame_unit_names, leave_out, report_causes
from neurodsl.frontend.implied import forbid_draws
from neurodsl.frontend.imports import Catalogue
from neurodsl.frontend.inference import PLAIN, unknown
from neurodsl.frontend.method_choice import check_method, find_event_driven
from neurodsl.frontend.parser import parse
from neurodsl.frontend.populations import check_population, draw_changing_rate_in_each_step
from neurodsl.frontend.projections import check_projection
from neurodsl.frontend.reactions import add_fluxes, declare_species
from neurodsl.frontend.records import check_records, whole_steps
from neurodsl.frontend.scopes import RESERVED, Declaration, Expander, Namespace, Scope, Scoped
from neurodsl.frontend.steady import start_at_steady_states
from neurodsl.frontend.syntax import BlockKind
from neurodsl.frontend.translation import translate
from neurodsl.frontend.warnings.stage import find_warnings
from neurodsl.frontend.warnings.subject import Subject
from neurodsl.ir.builtins import Axis, Side
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import ZERO, If
from neurodsl.ir.faults import index_faults, unchecked
from neurodsl.ir.graph import find
from neurodsl.ir.model import CheckedModel, Formula, Population, Projection
from neurodsl.ir.updates import Axial
from neurodsl.ir.variables import Kind, Overrides, Reduction, Variable, closure, variables_in
from neurodsl.support import limits, units
from neurodsl.support.diagnostics import AlreadyReported, Mistake, Report
from neurodsl.support.source import Source, Span


@limits.room_for_deep_expressions()
def check_source(source: Source, overrides: Overrides, delay_columns: Collection[str] = ()) -> CheckedModel:
    """Raises ModelError with all of the file's mistakes. `overrides` replace parameters, by path."""
    try:
        return _diagnosed(source, overrides, Reading(units.TIME, delay_columns))
    except _OnlyWithoutUnits:
        return _diagnosed(source, overrides, Reading(units.NONE, delay_columns))


def _diagnosed(source: Source, overrides: Overrides, reading: Reading) -> CheckedModel:
    report = Report()
    try:
        return _check(source, overrides, reading, report)
    except ModelError as error:
        failure = error
    if report.is_raised and not source.choices and len(report.mistakes) < limits.REPORTED_ERRORS:
        report_causes(source, reading, report, functools.partial(_check, source, overrides))
    raise failure


class _OnlyWithoutUnits(Exception):
    """A model with no dt and no unit anywhere does not work in ms, so its time is a plain number."""


def _check(source: Source, overrides: Overrides, reading: Reading, report: Report) -> CheckedModel:
    file = parse(source, report)
    if reading.left_out:
        leave_out(file.lines, reading.left_out, report)
    catalogue = Catalogue(file, report, reading.traces_uses)
    expander = Expander(catalogue, report)
    top, namespaces = _gather(file, catalogue, expander, report)
    apply_choices(source, top, namespaces, report)
    for namespace in namespaces.values():
        declare_species(namespace, report)
    known = Definitions(top, namespaces, overrides, report, reading.time, reading.trusts_models)
    _check_settings(known)
    blocks = _check_blocks(top, namespaces, known, reading.delay_columns)
    recorders = check_records(top, namespaces, blocks, known, adds_usual=source.choices.record is None)
    stop = _check_stop(top, known)
    _check_reductions(blocks, known)
    _check_intervals(known)
    known.implied.check_fixed(report)
    _give_variables(blocks, namespaces, known)
    projections = [block for block in blocks.values() if isinstance(block, Projection)]
    step_order = _step_order(known, projections, stop)
    known.units.catch_up(report)
    if report.mistakes and known.could_be_plain and reading.time == units.TIME:
        raise _OnlyWithoutUnits
    if report.mistakes:
        blame_unit_names(known)
    report.raise_if_any()

    # States come first, so that a state is plain rather than a constant of 0 that it is tied to.
    for variable in sorted(known.order, key=lambda variable: variable.kind != Kind.STATE):
        variable.dimension = known.units.settle(unknown(variable))
    populations = [block for block in blocks.values() if isinstance(block, Population)]
    tables = [population.given_spikes for population in populations] + [p.rule.edges for p in projections]
    written_in = [
        cell for table in tables if table and table.columns for column in table.columns.values() for cell in column
    ]
    written_in += [
        cell for p in populations if p.morphology for cells in p.morphology.arguments.values() for cell in cells
    ]
    written_in += [site for recorder in recorders for site in (*recorder.sites, *recorder.members)]
    written_in += [entry for variable in known.order if variable.table for entry in variable.table.formulas]
    written_in += [x for table in tables if table and table.file for x in (table.file.first, table.file.interval) if x]
    written_in += [data.every for data in known.resolver.intervals if data.every]
    lags = [v.convolution.ranges.get(Axis.LAG) for v in step_order if v.convolution]
    written_in += [lag[0].value for lag in lags if lag]  # whether it is 0 decides the schedule
    exponents = [translate(term, known.dt) for term in known.units.exponents_of_units()]
    seed = known.settings["seed"]
    assert seed is not None
    model = CheckedModel(
        sources=catalogue.sources,
        top_level=[variable for variable in known.order if not variable.block],
        parameters=[variable for variable in known.order if variable.kind == Kind.PARAMETER],
        populations=populations,
        projections=projections,
        recorders=recorders,
        step_order=step_order,
        dt=known.dt,
        seed=seed,
        duration=known.settings.get("duration"),
        values=known.values,
        built_in=closure([*written_in, *exponents]),
        stop=stop,
        variant=" ".join(f"delays of {name}" for name in reading.delay_columns),
    )
    if not overrides:
        report_certain_faults(model, report)
    if overrides or source.choices:  # the text was checked before, as it stands
        return model
    subject = Subject(model, file, top, namespaces, known, catalogue, expander.used)
    return dataclasses.replace(model, warnings=find_warnings(subject))


def _gather(
    file: syntax.File, catalogue: Catalogue, expander: Expander, report: Report
) -> tuple[Namespace, dict[str, Namespace]]:
    """The top level and each block. In a file with no population, the top level is the population `cell`."""
    headers = [line for line in file.lines if isinstance(line, syntax.Block) and line.kind is not BlockKind.MODEL]
    start = Span(file.source, 0, 0)
    is_network = (
        any(header.kind is BlockKind.POPULATION for header in headers) or BlockKind.POPULATION in report.doubtful_names
    )
    top = Namespace("", None, start) if is_network else Namespace("cell", BlockKind.POPULATION, start)
    top.body = expander.expand(file.lines, Scope(top))
    for function in catalogue.imported_functions:
        declaration = Declaration(function.name.text, {syntax.Function: Scoped(function, Scope(top))})
        top.body.declarations.setdefault(declaration.name, declaration)
    if not file.lines and not report.mistakes:
        raise Mistake(start, "the model is empty", "`neurodsl examples lif` copies one to start from").as_error()

    namespaces = {} if is_network else {top.name: top}
    populations = {*namespaces, *(header.name.text for header in headers if header.kind is BlockKind.POPULATION)}
    for header in sorted(headers, key=lambda header: header.kind is not BlockKind.POPULATION):
        name = header.name.text
        with report:
            if name in namespaces:
                raise Mistake(
                    header.name.span,
                    f"{name} is defined twice",
                    f"the first is on line {namespaces[name].span.line}",
                )
            if name in RESERVED or "." in name:
                raise Mistake(header.name.span, f"a {header.kind} cannot be called {name}", "choose another name")
            namespace = Namespace(name, header.kind, header.span, top, header)
            namespace.body = expander.expand(header.lines, Scope(namespace))
            for side, end in zip((Side.PRE, Side.POST), header.ends, strict=False):
                if end.name.text in populations and end.name.text in namespaces:
                    namespace.ends[side] = namespaces[end.name.text]
                elif end.name.text not in report.doubtful_names:
                    message = f"there is no population called {end.name.span.text}"
                    report.add(Mistake(end.name.span, message, suggestion(end.name.text, populations)))
            if len(namespace.ends) == len(header.ends):
                namespaces[name] = namespace
            else:
                report.doubtful_names.add(name)
    return top, namespaces


def _check_settings(known: Definitions) -> None:
    for name, variable in known.settings.items():  # dt comes first
        if variable is not None and variable not in known.failed:
            known.failed.add(variable)
            with known.report:
                _check_setting(name, variable, known)
                known.failed.remove(variable)
        if known.dt in known.failed:  # nothing about time can be checked
            known.report.raise_if_any()


def _check_setting(name: str, variable: Variable, known: Definitions) -> None:
    span = variable.equation or variable.span
    if variable.kind != Kind.PARAMETER:
        raise Mistake(span, f"{name} must be a constant")
    value, time = known.values[variable], known.units.settle(known.units.time)
    if name == "dt" and (time not in (units.TIME, units.NONE) or not value > 0):
        raise Mistake(span, "dt must be a positive time", "write, for example, dt = 0.1 ms")
    if name == "seed" and not (
        known.units.agree(unknown(variable), PLAIN) and value.is_integer() and 0 <= value <= 2**53
    ):
        raise Mistake(span, "the seed must be a whole number from 0 to 2^53")
    if name == "duration":
        if not known.units.agree(unknown(variable), known.units.time) or value < 0:
            raise Mistake(span, f"the duration must be {time.description}, as dt is, and not negative")
        whole_steps(value, span, "the duration", known)


def _check_blocks(
    top: Namespace, namespaces: dict[str, Namespace], known: Definitions, delay_columns: Collection[str]
) -> dict[str, Population | Projection]:
    populations: dict[str, Population] = {}
    blocks: dict[str, Population | Projection] = {}
    clauses.check_placement(top, known)
    for name, namespace in namespaces.items():
        clauses.check_placement(namespace, known)
        with known.report:
            if namespace.is_population:
                blocks[name] = populations[name] = check_population(namespace, known)
            else:
                blocks[name] = check_projection(namespace, populations, known, name in delay_columns)
    for pending in known.resolver.convolutions:
        with known.report:
            convolutions.check_convolution(pending, populations, known)
    # Equations come last, so that states have the units that their plainer uses give them.
    for namespace in namespaces.values():
        clauses.check_equations(namespace, known)
        add_fluxes(namespace, known)
    for namespace in namespaces.values():
        with known.report:
            if namespace.steady and not known.report.mistakes:
                start_at_steady_states(namespace, known)
            _confine_states(namespace)
    _give_variables(blocks, namespaces, known)
    for name, block in blocks.items():
        namespace = namespaces[name]
        block.streams = namespace.streams
        block.faults += index_faults(*(state.rate for state in block.integrated))
        for state in block.integrated:  # a method's stages may look a little beyond the step, and so beyond a table
            (state.derivative,) = unchecked([state.rate])
        if isinstance(block, Projection):
            block.event_driven = find_event_driven(block)
        else:
            draw_changing_rate_in_each_step(block, known.dt)
        with known.report:
            check_method(block, namespace)
            solved = find(Axial, *(state.rate for state in block.system.states))
            for variable in block.variables if not known.report.mistakes else ():
                if not set(solved).issuperset(find(Axial, variable.value)):
                    raise Mistake(variable.span, "this axial current stands in no equation")
    return blocks


def _confine_states(namespace: Namespace) -> None:
    """Where its model does not exist, a state is 0 and stays so."""
    for state in namespace.variables:
        if state.kind is Kind.STATE and state.presence:
            if state.derivative and find(Axial, state.derivative):
                hint = "give the state to the whole cell, and let the model add to its equation"
                raise Mistake(state.span, f"{state.name} has an axial current, so `where` cannot confine it", hint)
            state.value = If(state.presence.at(), state.value, ZERO)
            state.derivative = state.derivative and If(state.presence.at(), state.derivative, ZERO)


def _give_variables(
    blocks: dict[str, Population | Projection], namespaces: dict[str, Namespace], known: Definitions
) -> None:
    known.take_in_implied()
    for name, block in blocks.items():
        block.variables = []
        if isinstance(block, Population):
            block.last_spike, block.sides = namespaces[name].last_spike, namespaces[name].sides
    for variable in known.order:
        if variable.block in blocks:
            blocks[variable.block].variables.append(variable)
    for name, block in blocks.items():
        if namespaces[name].steady or namespaces[name].presences:  # their initial values came after the order
            needs = {v: variables_in(v.value) if v.kind.persists else [] for v in block.variables}
            block.variables = in_dependency_order(needs, known.report, "the initial values")


def _check_intervals(known: Definitions) -> None:
    for variable in known.order:
        if variable.data and (every := known.resolver.intervals.get(variable.data)):
            with known.report:
                if variable.kind is not Kind.INPUT:
                    raise Mistake(every.line.span, "`every` is for a series in time, and this input is read once")
                variable.data.every = known.constant(every.line, every.scope, known.units.time, "an interval")
                if not 0 < evaluate(variable.data.every, known.values) < math.inf:
                    raise Mistake(every.line.span, "the interval between samples must be positive")


def _check_stop(top: Namespace, known: Definitions) -> Formula | None:
    clause = top.body.clauses.get(syntax.Keyword.STOP)
    with known.report:
        if clause:
            node = clause.line.value
            condition = known.formula(node, clause.scope, PLAIN, "the condition of `stop`").value
            forbid_draws(condition, node.span, "`stop`")
            if top.is_population:
                condition = known.meanings.reductions.total(
                    Reduction(top.name, condition, False, True), None, node.span, top
                )
            return Formula(condition, clause.line.span)
    return None


def _check_reductions(blocks: dict[str, Population | Projection], known: Definitions) -> None:
    for reduction, index, span, reader in known.meanings.reductions.pending:
        with known.report:
            if (population := blocks.get(reduction.population)) is None:
                raise AlreadyReported
            if not isinstance(population, Population) or (reduction.is_of_one and known.values[population.size] > 1.5):
                member = span.text.partition(".")[2] or span.text
                sides = [f"{side}.{member}" for side, end in reader.ends.items() if end.name == population.name]
                hint = (
                    f"write mean({span.text}) or sum({span.text}), or let a projection carry it: post.x += pre.{member}"
                )
                hint = f"write {' or '.join(sides)}" if sides else hint * isinstance(population, Population)
                raise Mistake(span, f"{span.text} has a value for each member of {population.name}", hint)
            if index:
                reduction.selection = clauses.check_selection(index.line, population, index.scope, known, "reduced")
                if reduction.is_mean and not population.selected(reduction.selection, known.values):
                    raise Mistake(index.line.span, "this selects no neuron, so there is no mean")


def _step_order(known: Definitions, projections: list[Projection], stop: Formula | None) -> list[Variable]:
    """What `stop` needs comes first, so that a run ends before the rest can fail in a step that is not taken."""
    needs = {v: variables_in(v.value) for v in known.order if v.kind in (Kind.INPUT, Kind.PER_STEP)}
    needs |= {v: convolutions.needs(v) for v in known.order if v.kind == Kind.CONVOLUTION}
    needs |= {v: variables_in(v.reduction.value) for v in known.order if v.reduction}
    for projection in projections:
        needs |= {term.target.variable: variables_in(term.value) for term in projection.sums}
    order = in_dependency_order(needs, known.report, "with no state or lag between them, the sums and convolutions")
    for_stop = set(variables_in(stop.value) if stop else ())
    for variable in reversed(order):
        for_stop.update(needs[variable] if variable in for_stop else ())
    return sorted(order, key=lambda variable: variable not in for_stop)
