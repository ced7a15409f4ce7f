"""Which threads of a GPU run a kernel."""

import enum

from neurodsl.backends.cuda.delivery import Delivery, onto_targets
from neurodsl.ir.kernels import Kernel, KernelKind, Loop


class Extent(enum.Enum):
    """What a team of thread blocks gives its threads to. The runtime's nd_extent has the same names."""

    ONE_THREAD = "one thread"
    ELEMENTS = "a thread for each neuron or compartment"
    CELLS = "a thread for each cell"
    TREES = "several threads for each cell"
    SYNAPSES = "a thread for each synapse"
    ARRIVALS = "a warp for each row that an event reaches"
    INCOMING = "a warp for the incoming synapses of each target that has had the event"
    CHUNKS = "a thread for each chunk of neurons"
    COLUMNS = "a thread for each recorded synapse"
    FRAME = "a thread for each value of a frame"
    GRID = "a thread for each neuron of the grid"


class DeviceLoop(enum.Enum):
    """The loops of templates/cuda/."""

    ELEMENTS = "nd_each_element", Extent.ELEMENTS
    CELLS = "nd_each_tested", Extent.CELLS
    FIRED = "nd_each_fired", Extent.CELLS
    FIRED_EVERYWHERE = "nd_each_fired_element", Extent.CELLS
    HELD = "nd_each_refractory", Extent.CELLS
    SYNAPSES = "nd_each_synapse", Extent.SYNAPSES
    TERMS = "nd_each_term", Extent.CELLS
    ARRIVALS = "nd_each_arrival", Extent.ARRIVALS
    SENDERS = "nd_each_sender", Extent.ARRIVALS
    ARRIVALS_IN_ORDER = "nd_each_arrival_in_order", Extent.ELEMENTS
    INCOMING = "nd_each_incoming", Extent.INCOMING
    INCOMING_IN_ORDER = "nd_each_incoming_in_order", Extent.CELLS

    def __init__(self, function: str, extent: Extent) -> None:
        self.function = function
        self.extent = extent

    @property
    def takes_event(self) -> bool:
        """The loops that go through a log learn their event from their team."""
        return self in (DeviceLoop.CELLS, DeviceLoop.FIRED, DeviceLoop.FIRED_EVERYWHERE, DeviceLoop.INCOMING_IN_ORDER)


def device_loop(kernel: Kernel, delivery: Delivery | None) -> DeviceLoop | None:
    """None for a formula, which another kernel calls."""
    match kernel.loop:
        case Loop.NEURONS:
            return DeviceLoop.ELEMENTS
        case Loop.CELLS:
            return DeviceLoop.CELLS
        case Loop.FIRED:
            return DeviceLoop.FIRED_EVERYWHERE if kernel.kind is KernelKind.NOTE_EVENT else DeviceLoop.FIRED
        case Loop.HELD:
            return DeviceLoop.HELD
        case Loop.SYNAPSES:
            return DeviceLoop.TERMS if onto_targets(kernel) else DeviceLoop.SYNAPSES
        case Loop.ARRIVALS:
            assert delivery is not None
            if delivery.own_mailbox is not None:
                return DeviceLoop.ARRIVALS_IN_ORDER
            return DeviceLoop.SENDERS if delivery.posted else DeviceLoop.ARRIVALS
        case Loop.COLUMNS:
            return DeviceLoop.INCOMING_IN_ORDER if onto_targets(kernel) else DeviceLoop.INCOMING
        case Loop.FORMULA | Loop.CONSTANTS:
            return None
