"""A checkpoint knows its model even if its release digested that differently."""

import netCDF4
import pytest

import neurodsl as nd

TEXT = """
import "../parts/cell.nd"  # which imports another
n = 2
population c[n]:
    use Cell
    K = 2 mM
    hill = K^n / (1 mM)^n
    drive = input("drive.csv") per neuron
"""


@pytest.mark.parametrize("params", [{}, {"n": 3}])
def test_a_checkpoint_with_another_digest(here, params):
    for name, text in {
        "parts/cell.nd": "ｉｍｐｏｒｔ “more/f.nd”\nmodel Cell:\n    use Izhikevich\n    dq/dt = f(1) / 1 ms",
        "parts/more/f.nd": "f(x) = 2 * x",
        "own/drive.csv": "1\n",
    }.items():
        (here / name).parent.mkdir(exist_ok=True)
        (here / name).write_text(text)

    def built(text):
        (here / "own/m.nd").write_text(text)
        return nd.load("own/m.nd").build(params=params)

    sim = built(TEXT)
    sim.run(1)
    sim.save("state.nc")
    with netCDF4.Dataset("state.nc", "a") as file:
        file.fingerprint = "of another release"
    sim = built("# Edited.\nduration = 3 ms" + TEXT.replace(" = ", "  =  ") + "record c.v")
    sim.restore("state.nc")
    assert sim.t == 1 and sim["q"][0] == pytest.approx(2)
    with pytest.raises(nd.SimulationError, match="another version of the model"):
        built(TEXT.replace("2 mM", "3 mM")).restore("state.nc")
    (here / "parts/more/f.nd").write_text("f(x) = 3 * x")
    with pytest.raises(nd.SimulationError, match="another version of the model"):
        built(TEXT).restore("state.nc")
