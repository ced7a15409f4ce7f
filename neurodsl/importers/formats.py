"""What kind of file a model names. Its first bytes tell, whatever its name is."""

import bz2
import contextlib
import enum
import gzip
import lzma
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from neurodsl.errors import ModelError, with_hint
from neurodsl.support import limits, memory

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh[1-9]1AY": bz2, b"\xfd7zXZ": lzma}
_WORTH_CHECKING_BYTES = 5e7
_PIECE_BYTES = 2**24


class Form(enum.Enum):
    """With the pattern of its first bytes."""

    NPY = b"\x93NUMPY"
    ZIP = b"PK\x03\x04|PK\x05\x06"
    PARQUET = b"PAR1[\x00-\x08\x15-\x19]"
    FEATHER = b"ARROW1\0"
    NETCDF = b"CDF[\x01\x02\x05]|\x89HDF"
    IMAGE = (
        b"\x89PNG|\xff\xd8\xff|GIF8[79]a|II[*+]\0|MM\0[*+]|BM....\0\0\0\0|RIFF....WEBP|P[1-6]\\s+(#.*?\n)*\\d+\\s+\\d"
    )
    OLD_SPREADSHEET = b"\xd0\xcf\x11\xe0"
    MATLAB = b"MATLAB \\d"
    MATRIX_MARKET = b"%%MatrixMarket"
    TEXT = b""


_BY_SUFFIX = {".npy": Form.NPY, ".npz": Form.ZIP, ".parquet": Form.PARQUET} | dict.fromkeys(
    (".nc", ".nc4", ".cdf", ".netcdf"), Form.NETCDF
)
_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".gif", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".pbm", ".ppm")


class Stream:
    """A file's bytes, unpacked if it is compressed."""

    def __init__(self, raw: IO[bytes]) -> None:
        head, self._raw, self.size = raw.read(8), raw, raw.seek(0, 2)
        raw.seek(0)
        packer = next((packer for start, packer in _PACKERS.items() if re.match(start, head)), None)
        self.is_packed = packer is not None
        self.file: IO[bytes] = packer.open(raw) if packer else raw

    def estimated_bytes(self) -> float:
        """Of all that is in it, to judge by what has been read."""
        return self.size * self.file.tell() / max(1, self._raw.tell()) if self.is_packed else self.size

    def rest(self, path: Path, copies: float = 2) -> bytes:
        """`copies` is how many times its size the caller will need."""
        pieces = []
        while piece := self.file.read(_PIECE_BYTES):
            pieces.append(piece)
            require_memory(path, copies * self.estimated_bytes() - _PIECE_BYTES * len(pieces))
        return b"".join(pieces)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Stream]:
    if "\0" in str(path):
        raise ModelError(f"cannot read {str(path)!r}: a file's name has no null character")
    try:
        with path.open("rb") as raw:
            yield Stream(raw)
    except (EOFError, zlib.error, lzma.LZMAError):
        raise ModelError(f"cannot read {path}: it is cut short or damaged") from None
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror or error}") from None


@contextlib.contextmanager
def parsing(path: Path, damage: type[Exception] = Exception) -> Iterator[None]:
    """Around a library's reader, which may raise anything for a damaged file."""
    try:
        yield
    except ModelError:
        raise
    except MemoryError:
        raise ModelError(
            f"reading {path} needs more than the {memory.available_bytes() / 1e9:.1f} GB of memory at hand"
        ) from None
    except damage as error:
        cause = str(getattr(error, "strerror", None) or error).partition("\n")[0][:200]
        raise ModelError(f"cannot read {path}: it is cut short or damaged ({cause})") from None


def has_image_suffix(path: Path) -> bool:
    return path.suffix.lower() in _IMAGE_SUFFIXES


def form_of(path: Path) -> Form:
    with opened(path) as stream:
        head = stream.file.read(256)
    form = next(form for form in Form if re.match(form.value, head, re.DOTALL))
    if form is Form.IMAGE and head.startswith(b"P") and not has_image_suffix(path):  # "P1 2 3" may be a row
        return Form.TEXT
    if form is Form.OLD_SPREADSHEET or (
        form is Form.ZIP and path.suffix.lower() in (".xlsx", ".xlsm", ".ods", ".numbers")
    ):
        raise ModelError(with_hint(f"{path} is a workbook", "save the sheet as CSV"))
    if form is Form.MATLAB:
        raise ModelError(with_hint(f"{path} is a MATLAB file", "save the array with writematrix, or as .npy"))
    if form is Form.MATRIX_MARKET:
        hint = "convert it with scipy.sparse.save_npz(name, scipy.io.mmread(path))"
        raise ModelError(with_hint(f"{path} is a Matrix Market file", hint))
    if form is Form.TEXT:  # then the reader of that form says what is wrong with it
        return Form.IMAGE if has_image_suffix(path) else _BY_SUFFIX.get(path.suffix.lower(), form)
    return form


def require_memory(path: Path, needed: float, what: str = "") -> None:
    if needed > _WORTH_CHECKING_BYTES and needed > (available := memory.available_bytes()):
        message = (
            f"reading {path}{what} needs about {needed / 1e9:,.2f} GB of memory, "
            f"but {available / 1e9:,.2f} GB is available"
        )
        raise ModelError(with_hint(message, "take a part of it, or a machine with more memory"))


def require_room(path: Path, rows: float, columns: int, needed: float) -> None:
    """For a table, before it is read."""
    what = f"about {float(f'{rows:.2g}'):,.0f} rows"
    if rows * columns > limits.VALUES_IN_FILE:
        raise ModelError(f"{path} has {what} of {columns} values, and the limit is {limits.VALUES_IN_FILE:,} values")
    require_memory(path, needed, f", with {what},")
