"""Numbers the variables for the runtime, and works out what may be done with each."""

from collections.abc import Iterable
from dataclasses import dataclass

from neurodsl.ir.expressions import Expr, walk
from neurodsl.ir.linearity import derivative_of
from neurodsl.ir.manifest import BlockEntry, Entry, Manifest, RecorderEntry
from neurodsl.ir.model import (
    FIRST_STAGE,
    CheckedModel,
    Kind,
    Population,
    Projection,
    Variable,
    closure,
    variables_in,
)
from neurodsl.ir.plan import BlockPlan, PassPlan, Plan
from neurodsl.support import units
from neurodsl.support.cache import digest
from neurodsl.support.units import Dimension


@dataclass(frozen=True)
class Numbering:
    manifest: Manifest
    numbers: dict[Variable, int]


def number_variables(plan: Plan, name: str, precision: str) -> Numbering:
    """Parameters come first, then each block's arrays, its named expressions and what is built in."""
    model = plan.model
    flags, fixed = _flags(plan), _reasons_to_be_fixed(model)
    listed: list[Variable | Entry] = [
        *model.parameters,
        *(v for v in model.top_level if v.kind == Kind.INPUT),
    ]
    blocks, tables = [], model.tables
    for block_plan in plan.blocks.values():
        listed += [*block_plan.arrays, *block_plan.evaluated]
        listed += [variable for variable in block_plan.block.variables if variable.kind == Kind.KERNEL]
        block = block_plan.block
        table = tables.get(block.name)
        blocks.append(
            BlockEntry(
                name=block.name,
                line=block.span.line,
                pre=block.pre.name if isinstance(block, Projection) else "",
                post=block.post.name if isinstance(block, Projection) else "",
                fires=isinstance(block, Population) and block.fires,
                is_grid=isinstance(block, Population) and block.width is not None,
                has_compartments=isinstance(block, Population) and block.morphology is not None,
                table=len(listed) if table else None,
                from_python=table is not None and table.path is None and table.columns is None,
            )
        )
        listed += _built_in(block_plan, model, len(listed))
    listed += [_past(step, len(listed) + number) for number, step in enumerate(plan.passes)]
    numbers = {item: number for number, item in enumerate(listed) if isinstance(item, Variable)}

    kept = {
        variable
        for variable in model.variables
        if variable.kind in (Kind.STATE, Kind.STORED) and not variable.is_geometry
    }

    def entry(variable: Variable) -> Entry:
        data = variable.data
        return Entry(
            number=numbers[variable],
            block=variable.block,
            name=variable.name,
            kind={Kind.PARAMETER: "ND_PARAMETER", Kind.KERNEL: "ND_TABLE"}.get(variable.kind, "ND_VALUE"),
            powers=variable.dimension.to_text(),
            flags=[flag for flag, members in flags.items() if variable in members],
            fixed=fixed.get(variable, ""),
            base=numbers.get(variable.base) if variable.base else None,
            saved_as=variable.path if variable in kept else "",
            feed=data.name if data else "",
            feed_size=str(data.unit.size) if data and data.unit else f"1/{variable.dimension.plain_factor}",
        )

    manifest = Manifest(
        name=name,
        precision=precision,
        texts={source.name.rpartition("/")[2]: source.text for source in model.sources},
        fingerprint=_fingerprint(model),
        variables=[entry(item) if isinstance(item, Variable) else item for item in listed],
        blocks=blocks,
        recorders=[
            RecorderEntry(r.name, r.block.name, numbers[r.variable] if r.variable else None) for r in model.recorders
        ],
    )
    return Numbering(manifest, numbers)


def _built_in(plan: BlockPlan, model: CheckedModel, first: int) -> list[Entry]:
    block, time = plan.block, model.dt.dimension
    rows: list[tuple[str, str, Dimension, bool]] = []
    if isinstance(block, Projection):
        rows += [
            ("pre", "ND_PRE", units.NONE, True),
            ("post", "ND_POST", units.NONE, True),
            ("delay", "ND_DELAY", time, True),
        ]
        rows += [("last_event", "ND_LAST_EVENT", units.NONE, False)] if block.event_driven else []
        rows += [("at", "ND_SITE", units.NONE, True)] if block.post.morphology else []
    elif isinstance(block, Population):
        rows += [("t", "ND_TABLE", time, False), ("i", "ND_TABLE", units.NONE, False)] if block.spikes else []
        rows += [("refractory_until", "ND_REFRACTORY_UNTIL", units.NONE, False)] if block.refractory else []
        tables = ["tree"] * bool(block.morphology) + [r.name for r in model.recorders if r.block is block and r.sites]
        rows += [(name, "ND_TABLE", units.NONE, False) for name in tables]
    return [
        Entry(
            number=first + offset,
            block=block.name,
            name=name,
            kind=kind,
            powers=dimension.to_text(),
            flags=[] if public else ["ND_INTERNAL"],
            fixed="it shaped the network",
            saved_as=f"{block.name}:{name}" if kind in ("ND_LAST_EVENT", "ND_REFRACTORY_UNTIL") else "",
        )
        for offset, (name, kind, dimension, public) in enumerate(rows)
    ]


def _past(step: PassPlan, number: int) -> Entry:
    """The frames that a pass remembers. These entries end the table, one for each pass."""
    name = f"{step.result.name}:past"
    saved_as = f"{step.result.block}.{name}" if "lag" in step.axes else ""
    return Entry(number, step.result.block, name, "ND_PAST", units.NONE.to_text(), ["ND_INTERNAL"], saved_as=saved_as)


def _through_parameters(roots: Iterable[Expr]) -> set[Variable]:
    """What the expressions read, and the parameters from which those that are parameters follow."""
    direct = variables_in(*roots)
    return {*direct, *closure(variable.at() for variable in direct if variable.kind == Kind.PARAMETER)}


def _is_same_in_all_compartments(variable: Variable) -> bool:
    return variable.kind != Kind.PARAMETER and all(
        other.kind not in (Kind.STATE, Kind.SUM, Kind.EXPRESSION) and not other.is_geometry and not other.assigned
        for other in closure([variable.at()])
    )


def _flags(plan: Plan) -> dict[str, set[Variable]]:
    model = plan.model
    arrays = {variable for block in plan.blocks.values() for variable in block.arrays}
    everything = {*arrays, *model.variables}
    named = {variable.base or variable for variable in model.variables if variable.public}
    derived = [value for block in plan.blocks.values() for value in block.derived]
    event_driven = [state for projection in model.projections for state in projection.event_driven]
    first_stage = {variable for variable in everything if variable.kind in FIRST_STAGE}
    reads_source = {
        variable
        for projection in model.projections
        for variable in plan.blocks[projection.name].evaluated
        if any(leaf.op in ("variable", "builtin") and leaf.data[1] == "pre" for leaf in walk(variable.value))
    }
    return {
        "ND_STORED": arrays,
        "ND_CHANGES": {v for v in arrays if v.kind in (Kind.STATE, Kind.STORED) and v.changes},
        "ND_EVERYWHERE": plan.everywhere,
        "ND_DERIVES": _through_parameters([*derived, *(convolution.kernel for convolution in model.convolutions)]),
        "ND_PACES": {*event_driven, *_through_parameters(map(derivative_of, event_driven))},
        "ND_SERIES": {v for v in everything if v.kind == Kind.INPUT},
        "ND_PREPARED": first_stage
        | reads_source
        | {v for v in everything if not first_stage.isdisjoint(variables_in(v.value))},
        "ND_BUILT_IN": model.built_in,
        "ND_INTERNAL": {v for v in everything if not v.public},
        "ND_REQUIRED": {v for v in everything if v.data},
        "ND_SETTABLE": {v for v in named if v.kind in (Kind.PARAMETER, Kind.STATE, Kind.STORED) and not v.is_geometry},
        "ND_PER_CELL": {v for v in everything if _is_same_in_all_compartments(v)},
    }


def running_expressions(model: CheckedModel) -> list[Expr]:
    """All that is evaluated during a run."""
    found = [s.value for block in model.blocks for statements in block.handlers.values() for s in statements]
    found += [derivative_of(state) for block in model.blocks for state in block.integrated]
    found += [variable.value for variable in model.step_order]
    found += [part for convolution in model.convolutions for part in (convolution.value, convolution.kernel)]
    found += [term.value for projection in model.projections for term in projection.sums]
    found += [formula.value for p in model.populations for formula in (p.threshold, p.refractory) if formula]
    return found + [r.variable.value for r in model.recorders if r.variable and r.variable.kind == Kind.EXPRESSION]


def _reasons_to_be_fixed(model: CheckedModel) -> dict[Variable, str]:
    running = _through_parameters(running_expressions(model))
    reasons = {}
    for block in model.blocks:
        for stored in (variable for variable in block.variables if variable.kind == Kind.STORED):
            for variable in closure([stored.value]) - running:
                if variable.kind == Kind.PARAMETER or variable.block != block.name:
                    reasons[variable] = f"it went into {stored.path}, which is set once"
    bases = {variable.base for variable in model.variables}
    shaping = [v.at() for v in model.parameters if not v.public and v not in bases]
    shaping += [
        part
        for p in model.projections
        for part in (p.rule.amount, p.rule.where, p.delay.value, p.site.value if p.site else None)
        if part is not None
    ]
    reasons |= dict.fromkeys(closure([*shaping, model.dt.at(), model.seed.at()]), "it shaped the network")
    reasons |= {variable: "it comes from the morphology" for variable in model.variables if variable.is_geometry}
    reasons |= {variable: "it shaped the network" for variable in model.variables if variable.kind == Kind.KERNEL}
    reasons |= dict.fromkeys(model.built_in, "it shaped the network or a unit")
    return {variable: reason for variable, reason in reasons.items() if not variable.changes}


def _fingerprint(model: CheckedModel) -> str:
    """The same for models that differ only in comments, spacing, duration, seed and what they record."""
    digests: dict[Expr | None, str] = {None: ""}

    def of(*roots: Expr | None) -> str:
        for node in walk(*filter(None, roots), stop=digests.__contains__):
            if node not in digests:
                data = f"{node.data[0].path} {node.data[1]}" if node.op == "variable" else repr(node.data)
                below = [digests[arg] for arg in node.args]
                digests[node] = below[0] if node.op == "named" else digest(node.op, data, *below)
        return " ".join(digests[root] for root in roots)

    lines = [
        f"{v.path} {v.kind} {of(v.value, v.derivative)}"
        for v in model.variables
        if v.equation or v.initial
        if v not in (model.duration, model.seed, model.dt)
    ]
    for block in model.blocks:
        lines += [f"{block.name} {block.method if block.integrated else ''}"]
        for event, statements in block.handlers.items():
            lines += [f"{block.name} {event} {[of(s.target, s.value) for s in statements]}"]
    for p in model.populations:
        formulas = [formula.value if formula else None for formula in (p.threshold, p.refractory)]
        lines += [
            f"{p.name} {name} {of(*cells)}" for name, cells in (p.morphology.arguments.items() if p.morphology else ())
        ]
        lines += [f"{p.name} {of(*formulas)} {sorted(state.name for state in p.held)}"]
    lines += [of(term.target, term.value) for projection in model.projections for term in projection.sums]
    lines += [f"{c.source} {c.boundary} {of(c.value, c.kernel)}" for c in model.convolutions]
    return digest(*sorted(lines))
