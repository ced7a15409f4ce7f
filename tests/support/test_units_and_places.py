"""Units, spellings, places in a file, and safe writing."""

from fractions import Fraction

import pint
import pytest
from stages import source

import neurodsl as nd
from neurodsl.support import files, units
from neurodsl.support.diagnostics import Mistake
from neurodsl.support.source import Span
from neurodsl.support.spelling import canonical_name


@pytest.mark.parametrize("text", ["uF/cm^2", "kohm*cm", "mS/cm^2", "nA/(mV*ms)", "mM/s", "Gohm", "J/K"])
def test_units_have_the_sizes_that_pint_gives(text):
    unit = units.parse_unit(text)
    assert float(unit.size) == pytest.approx(pint.Quantity(1, text).m_as(unit.dimension.internal_symbol), rel=1e-12)


def test_a_decimal_is_scaled_with_one_rounding():
    assert units.scaled("0.0041", Fraction(1000)) == 4.1 != 0.0041 * 1000


def test_one_spelling_for_a_name():
    assert {canonical_name(name) for name in ("τ_e", "tau_e", "ｔａｕ_e")} == {"tau_e"}


def test_a_mistake_points_at_its_place_also_after_wide_characters():
    text = source("a = 1\n電位 = wrong + 1\n")
    start = text.text.index("wrong")
    assert Mistake(Span(text, start, start + 5), "no such name", "define it").render().split("\n") == [
        "model.nd:2:6: error: no such name",
        "  電位 = wrong + 1",
        "         ^^^^^",
        "  hint: define it",
    ]


def test_files_are_replaced_together_or_not_at_all(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    first.write_text("old")
    with pytest.raises(nd.SimulationError, match="cannot write"), files.replacing(first, second) as drafts:
        drafts[0].write_text("new")
        raise OSError("the disk is on fire")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
