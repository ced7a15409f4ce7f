"""The compiler's stages for one model, kept for a reader rather than for the C compiler."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from neurodsl.driver import project_name
from neurodsl.frontend.checker import check
from neurodsl.importers.given import Given
from neurodsl.importers.model_data import gather_inputs
from neurodsl.ir.model import CheckedModel
from neurodsl.ir.plan import Plan
from neurodsl.lowering.numbering import Numbering, number_variables
from neurodsl.lowering.schedule import make_plan
from neurodsl.simulation.building import initial_tables, read_settings


@dataclass(frozen=True)
class Stages:
    plan: Plan
    numbering: Numbering
    settings: dict[int, float]  # parameters that were set from outside
    tables: dict[int, Given]


def _numbered(model: CheckedModel) -> tuple[Plan, Numbering]:
    plan = make_plan(model)
    return plan, number_variables(plan, project_name(model.sources[0].name), "double")


def run_stages(model: CheckedModel, params: Mapping[str, Any]) -> Stages:
    """With `params` the model is checked again, so that its `values` are those that a run would have."""
    plan, numbering = _numbered(model)
    if parameters := read_settings(numbering.manifest, params).parameters:
        overrides = {numbering.manifest.variables[number].path: value for number, value in parameters.items()}
        plan, numbering = _numbered(check(model.sources[0], overrides))
    settings = read_settings(numbering.manifest, params)
    tables = gather_inputs(plan.model, numbering.manifest, set()) | initial_tables(numbering.manifest, settings)[0]
    return Stages(plan, numbering, settings.parameters, tables)
