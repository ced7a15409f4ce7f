"""What to tell someone who asks a result for a name that it lacks."""

import difflib
import re
from collections.abc import Iterable

from neurodsl.support.source import without_comments
from neurodsl.support.spelling import canonical_name

_LEAST_LIKENESS = 0.8
_MOST_LISTED = 30


def hint_for_unrecorded(name: str, recorded: list[str], texts: Iterable[str]) -> str:
    words = {"spikes", *(canonical_name(word) for text in texts for word in re.findall(r"\w+", without_comments(text)))}
    whole = re.sub(r"\[.*\]", "", name[:200])
    if name.endswith((".png", ".pdf", ".svg")):
        return f'to save a figure, write result.plot().savefig("{name}")'
    if whole != name and (key := next((key for key in recorded if whole in (key, key.partition(".")[2])), "")):
        return f"did you mean {key}? A key has no selection, so choose from its arrays"
    listed = ", ".join(recorded[:_MOST_LISTED]) + ", …" * (len(recorded) > _MOST_LISTED)
    how = f'add `record {name}` to the model, or pass record=["{name}"] to build. Recorded: {listed or "nothing"}'
    meant = [key for key in recorded if _is_slip(whole, key, words)]
    return f"did you mean {meant[0]}? If not, {how}" if meant else how


def _is_slip(name: str, key: str, words: set[str]) -> bool:
    """Whether each part of `name` is the key's, or is like it and means nothing else in the model."""
    parts, known = name.split("."), key.split(".")
    known = known[1:] if len(parts) < len(known) else known
    return len(parts) == len(known) and all(
        part == other or (part not in words and _is_alike(part.lower(), other.lower()))
        for part, other in zip(parts, known, strict=True)
    )


def _is_alike(one: str, other: str) -> bool:
    is_jumbled = len(one) > 2 and sorted(one) == sorted(other)
    return is_jumbled or difflib.SequenceMatcher(None, one, other).ratio() >= _LEAST_LIKENESS
