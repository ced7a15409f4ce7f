"""LEMS's dimensions and units, and quantities in the units that are usual in the field."""

import re
from fractions import Fraction

from neurodsl.errors import suggestion
from neurodsl.neuroml.documents import Element
from neurodsl.neuroml.formulas import Formula, Number, Operator, apply
from neurodsl.support import units
from neurodsl.support.units import CONCENTRATION, CURRENT, LENGTH, NONE, TEMPERATURE, TIME, VOLTAGE, Dimension

_MASS = VOLTAGE * CURRENT * TIME**3 / LENGTH**2
_BASES = {"m": _MASS, "l": LENGTH, "t": TIME, "i": CURRENT, "k": TEMPERATURE, "n": CONCENTRATION * LENGTH**3}
_SI_DECADES = (3, 3, 12, 6, 0, 0)  # of s, V, A, m, mol/m³ and K, in our internal units
_USUAL = ("mS/cm^2", "uF/cm^2", "uA/cm^2", "Mohm", "ohm*cm", "C/mol", "J/K/mol", "/ms")
_USUAL_UNITS = {unit.dimension: (text, unit.size) for text in _USUAL if (unit := units.parse_unit(text))}
_ZERO_CELSIUS = Fraction("273.15")
_QUANTITY = re.compile(
    r"\s*([-+]?(?:\d{1,99}\.?\d{0,99}|\.\d{1,99})(?:[eE][-+]?\d{1,2})?)\s*([A-Za-z_]\w*)?\s*", re.ASCII
)
RESISTIVITY = units.RESISTANCE * LENGTH


def si_size(dimension: Dimension) -> Fraction:
    """Of its SI unit, in our internal units."""
    exponent = sum(decade * power for decade, power in zip(_SI_DECADES, dimension.powers, strict=True))
    return Fraction(Fraction(10) ** exponent)


def from_si(value: Fraction, dimension: Dimension) -> Number:
    text, size = _USUAL_UNITS.get(dimension, (dimension.internal_symbol.removeprefix("1"), Fraction(1)))
    if text.startswith("/") and "K" in text:  # one letter cannot stand alone
        text = f"ms/ms{text}"
    return Number(value * si_size(dimension) / size, text, dimension)


def internal(number: Number) -> float:
    """In ms, mV, µm and so on."""
    unit = units.parse_unit(number.unit)
    return float(number.value * unit.size if unit else number.value + _ZERO_CELSIUS)


def converted(formula: Formula, has: Dimension | None, wanted: Dimension | None) -> Formula:
    """LEMS computes with the numbers of SI, whether the dimensions agree or not. So a missing unit is that of SI."""
    if has is None or wanted is None or has == wanted:
        return formula
    if isinstance(formula, Number) and has == NONE:
        return from_si(formula.value, wanted)
    if wanted == NONE:
        return apply(Operator.DIVIDE, formula, from_si(Fraction(1), has))
    return apply(Operator.MULTIPLY, formula, from_si(Fraction(1), wanted / has))


def whole(element: Element, name: str, default: str | None = None) -> int:
    text = element[name] if default is None else element.get(name, default)
    if not re.fullmatch(r"\s*[-+]?\d{1,18}(\.0*)?\s*", text, re.ASCII):
        raise element.error(f'{name} must be a whole number, not "{text[:40]}"')
    return int(text.partition(".")[0])


def plain_number(element: Element, name: str, default: str | None = None) -> float:
    text = element[name] if default is None else element.get(name, default)
    if not (match := _QUANTITY.fullmatch(text)) or match[2]:
        raise element.error(f'{name} must be a number, not "{text[:40]}"')
    return float(text)


class Units:
    """Those that the files declare."""

    def __init__(self, elements: list[Element]) -> None:
        self._dimensions = {"none": NONE, "": NONE}
        for element in (element for element in elements if element.tag == "Dimension"):
            dimension = NONE
            for letter, base in _BASES.items():
                if abs(power := whole(element, letter, "0")) > 9:
                    raise element.error(f"the power {power} is too large")
                dimension *= base**power
            self._dimensions[element["name"]] = dimension
        self._dimensions["resistivity"] = RESISTIVITY  # the standard's own exponents are those of no resistivity
        self._times: dict[str, float] = {}  # the size of each unit that was met
        self._units = {element["symbol"]: element for element in elements if element.tag == "Unit"}

    def dimension(self, element: Element) -> Dimension | None:
        """None if any will do."""
        name = element.get("dimension", "*")
        if name != "*" and name not in self._dimensions:
            raise element.error(f"there is no dimension called {name}", suggestion(name, self._dimensions))
        return self._dimensions.get(name)

    def milliseconds(self, element: Element, name: str) -> float:
        """Quicker than `quantity`, for lists of millions."""
        match = _QUANTITY.fullmatch(element[name])
        if not match or not match[2]:
            return internal(self.quantity(element, name, TIME))
        if match[2] not in self._times:
            self.quantity(element, name, TIME)  # so that an error quotes the file
            self._times[match[2]] = internal(self.quantity(element, name, TIME, f"1 {match[2]}"))
        return float(match[1]) * self._times[match[2]]

    def quantity(self, element: Element, name: str, wanted: Dimension | None, text: str | None = None) -> Number:
        """The attribute `name`, unless its `text` is given."""
        text = element[name] if text is None else text
        if not (match := _QUANTITY.fullmatch(text)):
            raise element.error(f'{name} must be a number and its unit, not "{text[:40]}"')
        value, symbol = Fraction(match[1]), match[2]
        if not symbol:
            if value and wanted not in (None, NONE):
                element.warn(f"{name} has no unit, so it is taken in SI")
            return from_si(value, wanted or NONE)
        if symbol not in self._units:
            raise element.error(f"there is no unit called {symbol}", suggestion(symbol, self._units))
        unit = self._units[symbol]
        dimension = self.dimension(unit) or NONE
        if wanted is not None and dimension != wanted:
            raise element.error(f"{name} must be {wanted.description}, but {text.strip()} is {dimension.description}")
        scale, offset = (Fraction(str(plain_number(unit, *given))) for given in (("scale", "1"), ("offset", "0")))
        if abs(power := whole(unit, "power", unit.get("powTen", "0"))) > 60:
            raise unit.error(f"the power {power} is too large")
        value = value * scale * Fraction(10) ** power + offset
        if offset and dimension == TEMPERATURE and value >= _ZERO_CELSIUS:
            return Number(value - _ZERO_CELSIUS, "degC", dimension)
        return Number(value, "Hz", dimension) if symbol == "Hz" else from_si(value, dimension)
