"""The code that an explanation shows, taken from what the compiler writes."""

from neurodsl.backends.c.functions import CFunction
from neurodsl.backends.c.program import Program
from neurodsl.backends.cuda.program import DeviceProgram
from neurodsl.backends.plain.program import PlainProgram
from neurodsl.backends.templates import call_macro
from neurodsl.driver import Stages
from neurodsl.ir.kernels import Loop
from neurodsl.ir.model import Block
from neurodsl.ir.options import Target
from neurodsl.teaching.document import Chapter, Code, Item, Prose

_STEPS_WITHOUT_DURATION = 1000
_IN_STAGES = (
    "Each of these kernels is one launch, and its end is the only point at which all threads wait for each other. "
    "The host launches them in order, and waits only after a batch of steps."
)
_IN_REGISTERS = "No neuron depends on another. So one launch takes a whole batch of steps, with the state in registers."


def _listing(file: str, template: str, functions: list[CFunction]) -> Code:
    text = "\n".join(call_macro(template, "define", function) for function in functions)
    return Code(file, text, {line: span for function in functions for line, span in function.origins.items()})


def block_code(program: Program, block: Block) -> list[Item]:
    code, plan = program.blocks[block.name], program.plan
    kernels = [task.kernel for task in plan.schedule] + [
        kernel for step in plan.passes for kernel in step.weight_kernels
    ]
    running = {code.names[kernel] for kernel in kernels if kernel in code.names}
    own = [function for function in code.functions if function.name in running]
    shared = sorted(running - {function.name for function in own})
    items: list[Item] = [Prose(f"It has the same code as an earlier block, and calls {', '.join(shared)}.")] * bool(
        shared
    )
    if any(function.kernel.loop is Loop.NEURONS for function in own):
        items.append(Prose("A vec holds one value for each of several neurons, and + - * / work on all at once."))
    return [*items, _listing(f"{program.manifest.name}.c", "loops.c.j2", own)] if own else items


def plain_program(as_written: Stages, target: Target) -> PlainProgram:
    return as_written.emit_plain(target, _STEPS_WITHOUT_DURATION)


def plain_chapter(as_written: Stages) -> Chapter:
    chapter, program = Chapter("The whole model as plain C"), plain_program(as_written, Target.C)
    remark = Prose("One number at a time, and no runtime. `neurodsl compile --plain` writes it.")
    chapter.add(program.name, remark, Code(program.name, program.text, program.origins))
    return chapter


def serial_chapter() -> Chapter:
    chapter = Chapter(f"What the target {Target.C} adds")
    chapter.add("One thread", Prose("Nothing: one thread goes through the schedule, step after step."))
    return chapter


def device_chapter(device: DeviceProgram) -> Chapter:
    chapter, file = Chapter(f"What the target {Target.CUDA} adds"), f"{device.manifest.name}.cu"
    functions = [function for code in device.blocks.values() for function in code.functions]
    functions = [function for function in functions if not function.kernel.kind.is_check]
    chapter.add(
        "Kernels",
        Prose("The same lines, with a GPU thread for each neuron or synapse in place of the loop."),
        _listing(file, "kernels.cu.j2", functions),
    )
    chapter.add(
        "A step",
        Prose(_IN_REGISTERS if device.in_registers else _IN_STAGES),
        Code(file, "\n".join(call_macro("kernels.cu.j2", "stage", device, stage) for stage in device.stages), {}),
    )
    return chapter
