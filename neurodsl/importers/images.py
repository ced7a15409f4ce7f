"""An image, a film or a folder of images as frames of brightness, from 0 for black to 1 for white."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps, ImageSequence

from neurodsl.errors import ModelError
from neurodsl.importers import formats
from neurodsl.importers.given import Numbers

_FORMATS = ("PNG", "JPEG", "GIF", "TIFF", "BMP", "WEBP", "PPM")
_LUMA = np.array([299, 587, 114])  # thousandths of red, green and blue, as in ITU-R BT.601


def _in_natural_order(path: Path) -> list[Any]:
    """frame2 comes before frame10, and t0.25 before t0.5."""
    return [Decimal(x) if k % 2 else x.lower() for k, x in enumerate(re.split(r"([0-9]+(?:\.[0-9]+)?)", path.stem))]


def _brightness(image: Image.Image) -> Numbers:
    if image.mode == "F":
        return np.asarray(image, np.float64)
    if image.mode.startswith("I"):
        return np.asarray(image, np.float64) / 65535
    channels = np.asarray(image.convert("RGBA"), np.float64)  # what is transparent is black
    brightness: Numbers = channels[..., :3] @ _LUMA / 255_000 * (channels[..., 3] / 255)
    return brightness


def _open(path: Path) -> Image.Image:
    return Image.open(path, formats=_FORMATS)


class Frames:
    """Like an array of shape (frames, height, width), whose frames are read when it is sliced."""

    def __init__(self, path: Path) -> None:
        with formats.parsing(path):
            files = sorted(path.iterdir(), key=_in_natural_order) if path.is_dir() else [path]
            files = [f for f in files if f == path or (formats.has_image_suffix(f) and not f.name.startswith("."))]
        if not files:
            raise ModelError(f"the folder {path} has no images")
        self._frames: list[tuple[Path, int]] = []
        durations = set()
        for file in files:
            with formats.parsing(file), _open(file) as image:
                self._frames += [
                    (file, k) for k in range(getattr(image, "n_frames", 1) if image.format != "MPO" else 1)
                ]
                if image.format != "TIFF" and getattr(image, "is_animated", False):  # a writer may merge equal frames
                    durations |= {frame.copy().info.get("duration") for frame in ImageSequence.Iterator(image)}
        self.have_uneven_durations = len(durations) > 1
        self._size = self._read(*self._frames[0]).shape
        self.shape, self.dtype = (len(self._frames), *self._size), np.dtype(np.float64)

    @staticmethod
    def _read(file: Path, frame: int) -> Numbers:
        with formats.parsing(file), _open(file) as image:
            image.seek(frame)
            formats.require_memory(file, 50 * image.width * image.height)
            return _brightness(ImageOps.exif_transpose(image) or image)

    def __getitem__(self, rows: slice) -> Numbers:
        frames = np.empty((len(self._frames[rows]), *self._size))
        for k, (file, frame) in enumerate(self._frames[rows]):
            if (pixels := self._read(file, frame)).shape != self._size:
                raise ModelError(f"{file} has the shape {pixels.shape}, but {self._frames[0][0].name} has {self._size}")
            frames[k] = pixels
        return frames
