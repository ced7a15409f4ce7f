"""C identifiers that keep the user's names wherever C allows."""

import re

from neurodsl.ir.functions import C_LIBRARY_NAMES

_C_WORDS = """
    alignas alignof asm auto bool break case char const constexpr continue default do double else enum extern
    false float for goto if inline int long nullptr register restrict return short signed sizeof static
    static_assert struct switch thread_local true typedef typeof typeof_unqual union unsigned void volatile while
    and and_eq bitand bitor catch class compl concept delete explicit export friend mutable namespace new
    noexcept not not_eq operator or or_eq private protected public requires template this throw try typeid
    typename using virtual xor xor_eq decltype const_cast static_cast dynamic_cast reinterpret_cast
    errno stdin stdout stderr linux unix i386 math_errhandling threadIdx blockIdx blockDim gridDim warpSize
"""
_FAST_WORDS = """
    real vec self step tile k i c p at stop events nth sim held crossed row synapses source neuron slot constants
    counter cell_counter device passes sources parameters variables blocks recorders schedule first base
    tables pathway walk compartment taps reductions k_pre k_post piece group span batch delays bundle slice lane
"""
_RESERVED = frozenset(_C_WORDS.split()) | C_LIBRARY_NAMES
_OF_FAST_CODE = frozenset(_FAST_WORDS.split())
# What the headers may define as a macro or a type: NULL, M_PI, INT32_MAX, _Bool, size_t.
_MAYBE_TAKEN = re.compile(
    r"(?i:nd|vec)_.*|cuda[A-Z].*|_.*|M_[A-Z0-9]\w+|[A-Z][A-Z0-9]{2,}|[A-Z]{2}[A-Z0-9]*_\w*|\w{3,}_t|.*(?<!_set)_constants"
)
_ESCAPE = "my_"


def _in_ascii(name: str) -> str:
    return "".join(c if c.isascii() else f"u{ord(c):x}" for c in re.sub("[.:]", "_", name))


class Names:
    """Hands out each identifier once, and none of `ours`: those that the code around them uses."""

    def __init__(self, *taken: str, ours: frozenset[str] = _OF_FAST_CODE) -> None:
        self._counts, self._ours = dict.fromkeys(taken, 1), ours

    def _identifier(self, name: str) -> str:
        name = _in_ascii(name)
        if name in _RESERVED or name in self._ours:
            return name + "_"
        return _ESCAPE + name if _MAYBE_TAKEN.fullmatch(name) else name

    def fresh(self, wanted: str, prefix: str = "", suffix: str = "") -> str:
        """Our own prefixes and suffixes are among those that `_identifier` keeps users' names away from."""
        name = base = prefix + _in_ascii(wanted) + suffix if prefix or suffix else self._identifier(wanted)
        while name in self._counts:
            self._counts[base] += 1
            name = f"{base.rstrip('_')}_{self._counts[base]}"
        self._counts[name] = 1
        return name

    def fresh_like(self, identifier: str) -> str:
        """For a name that is an identifier already, and so must not be escaped twice."""
        return self.fresh(identifier.removeprefix(_ESCAPE))

    def fresh_constants_type(self, block: str) -> str:
        """The type of `cells_set` must not be `cells_set_constants`, which is a function of `cells`."""
        return self.fresh(f"{block}_" if block.endswith("_set") else block, suffix="_constants")
