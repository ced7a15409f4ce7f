"""The chapter on threads or ranks: the few lines in which the parallel plain C differs from the serial."""

import difflib

from neurodsl.backends.plain.program import PlainProgram
from neurodsl.driver import Driver, Stages
from neurodsl.errors import Error
from neurodsl.ir.options import Target
from neurodsl.support.resources import EXAMPLES
from neurodsl.support.source import Source
from neurodsl.teaching.document import Chapter, Code, Item, Prose
from neurodsl.teaching.listings import plain_program

_STAND_IN = "random_network.nd"  # for a model that has nothing to share
_CONTEXT = 2  # lines around each change
_SIGNATURES = {Target.OPENMP: "#pragma omp parallel for", Target.MPI: "MPI_Allgather("}
_IN_PLAIN_C = {
    Target.OPENMP: "`#pragma omp parallel for` gives each thread a part of the loop that follows it. A pass of that "
    "loop writes only to its own neuron, so the threads cannot disturb each other. They all wait at the loop's end, "
    "and one thread does the rest, such as delivering spikes.",
    Target.MPI: "Each rank advances only its own neurons, and keeps only the synapses onto them. MPI_Allgather then "
    "gives every rank what it needs of the others' neurons, such as which have fired. Built with -fopenmp, each rank "
    "has threads too.",
}
_IN_FAST_C = {
    Target.OPENMP: "The fast code starts its threads once for a whole run. Each thread owns a range of neurons and the "
    "synapses onto them, so the threads also share the delivery of spikes. They wait for each other only before they "
    "read each other's spikes.",
    Target.MPI: "The fast code sends the numbers of the neurons that have fired, and not a flag for each neuron. It "
    "also sends less often: with a shortest delay of d steps, once in d + 1 steps.",
}


def _difference(serial: PlainProgram, parallel: PlainProgram) -> Code:
    lines = list(difflib.unified_diff(serial.text.splitlines(), parallel.text.splitlines(), n=_CONTEXT, lineterm=""))
    changes = lines[3:]  # after the two files' names and the first line numbers
    text = "\n".join(" ..." if line.startswith("@@") else line for line in changes)
    return Code(parallel.name, text, parallel.origins, is_difference=True)


def _listings(stages: Stages, target: Target) -> Code:
    return _difference(plain_program(stages, Target.C), plain_program(stages, target))


def _changes(as_written: Stages, target: Target) -> list[Item]:
    try:
        changes = _listings(as_written, target)
        if _SIGNATURES[target] in changes.text:
            return [changes]
        reason = "This model has nothing to share"
    except Error as error:
        reason = f"This model cannot be written as plain C: {str(error).splitlines()[0]}"
    source = Source(_STAND_IN, (EXAMPLES / _STAND_IN).read_text(encoding="utf-8"), EXAMPLES)
    changes = _listings(Driver(source).stages({}, as_written=True), target)
    return [Prose(f"{reason}. So these are the changes for the example {_STAND_IN}."), changes._replace(origins={})]


def parallel_chapter(as_written: Stages, target: Target) -> Chapter:
    chapter = Chapter(f"What the target {target} adds")
    key = (
        f"Lines with + are new, and lines with - are gone. `neurodsl compile --plain --target {target}` writes it all."
    )
    chapter.add("In plain C", Prose(_IN_PLAIN_C[target]), Prose(key), *_changes(as_written, target))
    chapter.add("In the fast code", Prose(_IN_FAST_C[target]))
    return chapter
