"""How the handlers of arriving events change their targets, when many threads may reach one target at once.

templates/cuda/nd_mail.cuh says what letters and mailboxes are.
"""

import collections
import dataclasses
from dataclasses import dataclass, field

from neurodsl.ir.builtins import Side
from neurodsl.ir.expressions import Add, Expr, Negate, Subtract, unnamed
from neurodsl.ir.graph import substitute, walk
from neurodsl.ir.kernels import Kernel, Let, Line, Load, Local, Loop, Store, flattened, is_common
from neurodsl.ir.model import Projection
from neurodsl.ir.plan import Plan
from neurodsl.ir.updates import UnlessHeld
from neurodsl.ir.variables import Variable

# Each handler that adds atomically needs a stage to itself, and any number that post letters need two in all.
_MOST_ATOMIC_HANDLERS = 2


@dataclass(frozen=True)
class Delivery:
    """A handler either only adds to its targets, or runs in their threads."""

    kernel: Kernel
    atomic: tuple[Load, ...] = ()  # all its synapses add the same number to these, so the order does not matter
    posted: dict[Load, int] = field(default_factory=dict)  # the mailbox for each array to which letters are added
    own_mailbox: int | None = None  # in which its synapses are announced to their targets

    @property
    def letters(self) -> int:
        """For each event."""
        return len(self.posted) + (self.own_mailbox is not None)


def onto_targets(kernel: Kernel) -> list[Load]:
    return [s.target for s in kernel.stores if isinstance(s.target, Load) and s.target.side is Side.POST]


def increment(target: Expr, value: Expr) -> Expr | None:
    """The e of `target ± e`, with its sign."""
    value = unnamed(value)
    if isinstance(value, UnlessHeld) and value.before is target:
        value = unnamed(value.after)
    if isinstance(value, Add | Subtract) and value.left is target:
        return value.right if isinstance(value, Add) else -value.right
    return value.left if isinstance(value, Add) and value.right is target else None


def _as_additions(kernel: Kernel) -> Kernel | None:
    """The same kernel with each change of a target written as `x ± e`, if nothing else in it reads such an x.

    The additions come before its other stores, which could change what they read.
    """
    targets = set(onto_targets(kernel))
    written_out: dict[Local, Expr] = {}
    additions: list[Line] = []
    others: list[Line] = []
    for line in kernel.body:
        value = substitute(line.value, written_out)
        if isinstance(line, Store) and line.target in targets:
            amount = increment(line.target, value)
            if amount is None or not targets.isdisjoint(walk(amount)):
                return None
            notes = (let.note for let in kernel.body if isinstance(let, Let) and let.local is line.value)
            additions.append(Store(line.target, value, line.note or next(notes, None)))
        elif not _reads(line, targets, written_out):
            others.append(line)
        elif isinstance(line, Let):
            written_out[line.local] = value
        else:
            return None
    first_store = next((k for k, line in enumerate(others) if isinstance(line, Store)), len(others))
    if len(additions) != len(targets) or not all(isinstance(line, Store) for line in others[first_store:]):
        return None
    return dataclasses.replace(kernel, body=(*others[:first_store], *additions, *others[first_store:]))


def _reads(line: Line, targets: set[Load], written_out: dict[Local, Expr]) -> bool:
    return any(node in targets or node in written_out for node in walk(*(each.value for each in flattened([line]))))


class Deliveries:
    """Of all handlers that wait for arriving events, by their kernel in the plan."""

    def __init__(self, plan: Plan) -> None:
        kernels = [task.kernel for task in plan.schedule if task.kernel and task.kernel.loop is Loop.ARRIVALS]
        adding = {kernel: rewritten for kernel in kernels if (rewritten := _as_additions(kernel))}
        amounts = collections.defaultdict(list)
        for kernel in adding.values():
            for store in kernel.stores:
                if store.target in onto_targets(kernel) and isinstance(store.target, Load):
                    amounts[plan.variable_of(kernel, store.target)].append(increment(store.target, store.value))
        by_mail = [
            variable
            for variable, added in amounts.items()
            if len(added) > _MOST_ATOMIC_HANDLERS or not all(map(_is_the_same_for_all, added))
        ]
        # Populations of one form number their mailboxes alike, and so share their code.
        self.mailboxes = collections.Counter[str]()  # how many each population has
        self.mailbox_of = {
            variable: self._add_mailbox(variable.block) for variable in sorted(by_mail, key=plan.position_of)
        }
        self.of: dict[Kernel, Delivery] = {}
        for kernel in kernels:
            if kernel in adding:
                variables: dict[Load, Variable] = {
                    load: plan.variable_of(kernel, load) for load in onto_targets(kernel)
                }
                posted = {load: self.mailbox_of[x] for load, x in variables.items() if x in self.mailbox_of}
                self.of[kernel] = Delivery(adding[kernel], tuple(x for x in variables if x not in posted), posted)
            else:
                projection = plan.blocks[kernel.block].block
                assert isinstance(projection, Projection)
                self.of[kernel] = Delivery(kernel, own_mailbox=self._add_mailbox(projection.post.name))

    def _add_mailbox(self, population: str) -> int:
        self.mailboxes[population] += 1
        return self.mailboxes[population] - 1


def _is_the_same_for_all(amount: Expr | None) -> bool:
    return amount is not None and is_common(amount.operands[0] if isinstance(amount, Negate) else amount)
