"""Renders a checked model as the files that depend on it."""

from neurodsl.backends.c.program import Program
from neurodsl.backends.cuda.program import DeviceProgram
from neurodsl.backends.templates import render
from neurodsl.frontend.checker import room_for_deep_expressions
from neurodsl.ir import manifest
from neurodsl.ir.model import CheckedModel
from neurodsl.ir.plan import Loop
from neurodsl.lowering.numbering import number_variables
from neurodsl.lowering.schedule import make_plan


@room_for_deep_expressions()
def generate(
    model: CheckedModel, name: str, precision: str, settings: dict[int, float], cuda: bool = False
) -> dict[str, str]:
    """The model's source, its header and its manifest. They are the same for all targets, and `cuda` adds kernels.

    `settings` replace the values of parameters, by number.
    """
    plan = make_plan(model)
    numbering = number_variables(plan, name, precision)
    program = Program(plan, numbering, settings)
    files = {
        f"{name}.c": render("model.c.j2", program=program, Loop=Loop),
        f"{name}.h": render("model.h.j2", program=program),
        manifest.FILE_NAME: numbering.manifest.to_json(),
    }
    if cuda:
        device = DeviceProgram(plan, numbering, settings)
        files[f"{name}.cu"] = render("model.cu.j2", program=device, launches=device.launches())
    return files
