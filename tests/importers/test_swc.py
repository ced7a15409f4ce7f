"""SWC files as they are published: other units, bare stems, zero radii and fragments."""

import numpy as np
import pytest
from helpers import build

import neurodsl as nd

pytestmark = pytest.mark.filterwarnings("error::neurodsl.ModelWarning")
SPHERE = "1 1 0 0 0 5 -1\n"
IN_NANOMETRES = "1 1 0 0 0 5000 -1\n2 3 5000 0 0 500 1\n3 3 105000 0 0 500 2\n"
# With the area that NEURON 9.0's Import3d gives, and that of the file's own points, over π.
STEMS = [
    (SPHERE + "2 3 100 0 0 1 1", 300, 100),
    (SPHERE + "2 3 100 0 0 1 1\n3 3 100 50 0 1 2\n4 3 100 -50 0 1 2", 500, 300),
    (SPHERE + "2 1 10 0 0 5 1\n3 3 110 0 0 1 2\n4 3 210 0 0 1 3", 500, 300),
]


def area(here, text, options=""):
    (here / "cell.swc").write_text(text)
    sim = build(
        f'population a[1]:\n morphology: swc("cell.swc"{options})\n area dv/dt = axial(v, 1 ohm*cm) / (1 uF/cm^2)'
    )
    return pytest.approx(sim["area"].sum() / np.pi)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ('# Meta: {"units": "1 nanometer"}', ""),
        ("# Units: nm", ""),
        ("# units are in nanometres", ""),
        ("", ", unit = nm"),
    ],
)
def test_the_unit_comes_from_the_header_or_the_model(here, header, options):
    assert area(here, f"{header}\n{IN_NANOMETRES}", options) == 200


def test_an_absurd_size_gets_a_warning_unless_the_unit_is_given(here):
    with pytest.warns(nd.ModelWarning, match=r"(?s)500 µm.*unit = nm"):
        area(here, IN_NANOMETRES)
    assert area(here, IN_NANOMETRES, ", unit = 8 nm") == 200 * 64


@pytest.mark.parametrize(("text", "in_neuron", "own"), STEMS)
def test_the_membrane_between_soma_and_dendrite(here, text, in_neuron, own):
    with pytest.warns(nd.ModelWarning, match=r"(?s)without the 628 µm².*convention = neuron"):
        assert area(here, text) == own
    assert area(here, text, ", convention = points") == own
    assert area(here, text, ", convention = neuron") == in_neuron


def test_a_radius_of_zero_needs_a_floor(here):
    text = SPHERE + "2 3 5 0 0 0 1\n3 3 105 0 0 0.01 2"
    with pytest.raises(nd.ModelError, match=r"(?s)line 2.*min_radius"):
        area(here, text)
    assert area(here, text, ", min_radius = 0.1 um") == 120


@pytest.mark.parametrize("soma", [1, 3])
def test_a_fragment_is_left_out_with_a_warning(here, soma):
    cell = f"3 {soma} 0 0 0 1 -1\n4 3 0 0 0 1 3\n5 3 50 0 0 1 4\n"
    with pytest.warns(nd.ModelWarning, match=r"(?s)line 1: a fragment.*5 µm beside the cell's 50"):
        assert area(here, "1 3 300 0 0 1 -1\n2 3 305 0 0 1 1\n" + cell) == 100 + 4 * (soma == 1)


@pytest.mark.parametrize(
    "text",
    [
        "parent,node_id,x,y,z,radius,label\n-1,1,0,0,0,5,1\n1,2,5,0,0,0.5,3\n2,3,105,0,0,0.5,3\n",
        "id,type,diameter_um,x_nm,y [nm],z (nm),parent\n1,1,10,0,0,0,-1\n2,3,1,5000,0,0,1\n3,3,1,105000,0,0,2\n",
        '"n";"type";"x";"y";"z";"r";"parent"\n"1";"1";"0";"0";"0";"5";"-1"\n2;3;5;0;0;0,5;1\n;;;;;;\n3;3;105;0;0;0,5;2',
        "\tid\ttype\tx [um]\ty\tz\t\tradius\tparent\n0\t1\t1\t0\t0\t0\t\t5\t-1\n1\t2\t3\t5\t0\t0\t\t.5\t1\n"
        "2\t3\t3\t105\t0\t0\t\t.5\t2",
        "1\t1\t0\t\t0\t0\t5\t-1\t9\n2\t3\t5\t\t0\t0\t0,5\t1\t9\n3, 3, 105, 0, 0, 0.5, 2\n",
    ],
)
def test_a_cell_may_have_been_through_a_spreadsheet(here, text):
    assert area(here, text) == 200


def test_an_empty_cell_does_not_shift_the_others(here):
    with pytest.raises(nd.ModelError, match=r"line 2: .* y is missing"):
        area(here, "1,1,0,0,0,5,-1,1\n2,3,5,,0,0.5,1,1\n")


def test_a_comment_with_another_order_gives_a_warning(here):
    with pytest.warns(nd.ModelWarning, match="line 1: whatever this says"):
        area(here, f"# id type radius x y z parent\n{SPHERE}")
