"""Finds the methods: every subclass of `Method` in this package that has a name of its own."""

import importlib
import pkgutil
from pathlib import Path

from neurodsl.ir.updates import Method


def _discover() -> dict[str, Method]:
    found: list[Method] = []
    for module_info in pkgutil.iter_modules([str(Path(__file__).parent)]):
        module = importlib.import_module(f"{__package__}.{module_info.name}")
        found += [
            value()
            for value in vars(module).values()
            if isinstance(value, type) and value.__module__ == module.__name__
            if issubclass(value, Method) and "name" in vars(value)
        ]
    found.sort(key=lambda method: (method.solves_cables, method.is_for_stiff_equations, method.order))
    return {method.name: method for method in found}


METHODS = _discover()  # by name, in the order in which messages list them
