"""What the plain program of the targets openmp and mpi has beside the serial one.

Threads share the loops over neurons. Each rank has an equal share of every population, with the synapses onto it. It
has room for all neurons and gives them their initial values, but then knows the others' only from MPI_Allgather.
"""

from collections.abc import Iterable

from neurodsl.backends.plain.code import NOTHING, Code, braced, declaration, joined, statement
from neurodsl.backends.plain.symbols import Symbols
from neurodsl.ir.model import Population, Projection, Wiring
from neurodsl.ir.options import Target

_MPI_TYPES = {"double": "MPI_DOUBLE", "int": "MPI_INT", "char": "MPI_CHAR"}


class Parallel:
    def __init__(self, names: Symbols, target: Target) -> None:
        self._names, self.has_threads, self.has_ranks = names, target.has_threads, target is Target.MPI
        self.gathered: set[str] = set()  # the arrays
        self._whole: set[str] | None = set()  # while a step is prepared, those that need not be gathered again
        if self.has_ranks:
            self.rank, self.ranks, self._threading = (
                names.fresh(word, word) for word in ("rank", "ranks", "threading")
            )
            for population in names.model.populations:  # before any kernel takes these names
                for what in ("share", "start", "end"):
                    self._name(population, what)

    def _name(self, population: Population, what: str) -> str:
        is_alone = len(self._names.model.populations) == 1
        return self._names.fresh((population, what), what if is_alone else f"{population.name}_{what}")

    def is_split(self, population: Population) -> bool:
        return self.has_ranks and not self._names.is_scalar(population)

    def own_neurons(self, population: Population, first: str = "0", stop: str = "") -> tuple[str, str]:
        """The bounds of a loop over this rank's neurons, or over those of them that lie between two others."""
        size = self._names.own(population)
        if not self.is_split(population):
            return first, stop or size
        start, end = (self._names.use(self._name(population, what)) for what in ("start", "end"))
        lower = start if first == "0" else f"fmax({start}, {first})"
        upper = end if stop in ("", size) else f"fmin({end}, {stop})"
        return lower, upper

    def is_own(self, population: Population, neuron: str) -> str:
        start, end = self.own_neurons(population)
        return f"{start} <= {neuron} && {neuron} < {end}"

    def keeps_all(self, projection: Projection) -> bool:
        """Whether each rank needs the others' synapses too, in order to number or to count them."""
        is_recorded = any(recorder.block is projection for recorder in self._names.model.recorders)
        return self.has_ranks and (is_recorded or Wiring.INDEGREE in projection.wiring)

    def shared_by_threads(self, loop: Code) -> Code:
        if not (self.has_threads and loop):
            return loop
        head = next(k for k, line in enumerate(loop.lines) if line.startswith("for "))
        return Code((*loop.lines[:head], "#pragma omp parallel for", *loop.lines[head:]), loop.uses)

    def on_first_rank(self, code: Code) -> Code:
        return braced(f"if ({self.rank} == 0)", code) if self.has_ranks else code

    # ---- MPI's own calls ----

    def opening(self) -> Code:
        if not self.has_ranks:
            return NOTHING
        return Code(
            (
                f"int {self.rank}, {self.ranks}, {self._threading};",
                f"MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &{self._threading});",
                f"MPI_Comm_rank(MPI_COMM_WORLD, &{self.rank});",
                f"MPI_Comm_size(MPI_COMM_WORLD, &{self.ranks});",
                "setvbuf(stdout, nd_zeros(BUFSIZ, 1), _IOFBF, BUFSIZ); /* MPI may have turned buffering off */",
                "",
            )
        )

    def closing(self) -> Code:
        return statement("MPI_Finalize();") if self.has_ranks else NOTHING

    def shares(self, population: Population) -> Code:
        """Once it is known what the program uses."""
        if not self.is_split(population):
            return NOTHING
        size, used = self._names.own(population), self._names.used
        share, start, end = (self._name(population, what) for what in ("share", "start", "end"))
        sharing = declaration(
            f"const int {share} = ({size} + {self.ranks} - 1) / {self.ranks}; /* neurons for each rank */"
        )
        if start not in used:
            return sharing if share in used else NOTHING
        return sharing + declaration(
            f"const int {start} = {self.rank} * {share}, {end} = fmin({start} + {share}, {size});"
        )

    def _share_of(self, array: str) -> str:
        described = self._names.arrays[array]
        share = self._names.use(self._name(described.population, "share"))
        return f"{share} * {described.per_neuron}" if described.per_neuron > 1 else share

    def gather(self, arrays: Iterable[str]) -> Code:
        """Of any names, those that are a population's arrays and change."""
        known = self._names.arrays
        chosen = [a for a in arrays if a in known and known[a].changes and self.is_split(known[a].population)]
        self.gathered.update(chosen)
        if self._whole is not None:
            chosen = [array for array in chosen if array not in self._whole]
            self._whole.update(chosen)
        return joined(
            statement(
                f"MPI_Allgather(MPI_IN_PLACE, 0, MPI_DATATYPE_NULL, {array}, {self._share_of(array)}, "
                f"{_MPI_TYPES[known[array].kind]}, MPI_COMM_WORLD);"
            )
            for array in chosen
        )

    def end_preparation(self) -> None:
        """From here on states change, and some gatherings happen only in some steps."""
        self._whole = None

    def room_to_gather(self, array: str) -> Code:
        """MPI_Allgather takes a whole share from each rank, though the last may have fewer neurons."""
        kind = self._names.arrays[array].kind
        return declaration(f"{kind} *{array} = nd_zeros({self.ranks} * {self._share_of(array)}, sizeof({kind}));")
