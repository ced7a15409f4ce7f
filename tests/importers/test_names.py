"""Neurons with names or ids, from their files to results, plots and exports."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import build, neurodsl

import neurodsl as nd

MODEL = """
duration = 5 ms
population a[names("neurons.csv", "id")]:
    spikes: "spikes.csv"
    v(0) = size + input("gains.csv", "gain")
projection p from a to a:
    connect: edges("edges.csv", pre = "Source", post = "Target", w = "Weight")
    w = 0 per synapse
    on pre: post.v += w
record a.spikes, a[["{2}", "{0}"]].v
"""
NAMES = [
    ["AVAL", "ADAL", "cell #3, $\\x$"],
    ["A", "V", "NA"],
    ["α1", "_b", "007"],
    [720575940626407427, 720575940626407426, 2**64 - 1],
    [3, 1, 2],
]


def write_model(here, names):
    a, b, c = names = list(map(str, names))
    pd.DataFrame({"kind": ["x", "y", "z"], "id": names}).to_csv("neurons.csv", index=False)
    pd.DataFrame({"Source": [c, a], "Target": [a, b], "Weight": [10, 20]}).to_csv("edges.csv", index=False)
    pd.DataFrame({"t": [1, 2], "i": [a, c]}).to_csv("spikes.csv", index=False)
    pd.DataFrame({"id": [b, c, a], "gain": [2, 3, 1]}).to_csv("gains.csv", index=False)
    (here / "m.nd").write_text(MODEL.format(*names))
    return nd.load("m.nd")


@pytest.mark.parametrize("names", NAMES)
def test_names_go_from_the_files_to_the_results(here, names):
    sim = write_model(here, names).build()
    assert sim.names("a") == names
    assert (sim["p.pre"].tolist(), sim["p.post"].tolist(), sim["v"].tolist()) == ([0, 2], [1, 0], [4, 5, 6])
    result = sim.run(out="r.nc")
    assert result.names("a") == names and result["a.spikes"].i.tolist() == [0, 2]
    assert result["a.v"].values[-1].tolist() == [6, 14]
    with xr.open_dataset("r.nc") as stored:
        for dataset in (stored, result.to_xarray()):
            assert dataset["a.v"]["a.v.name"].values.tolist() == names[::-2]
    segment = result.to_neo().segments[0]
    assert [train.annotations["neuron"] for train in segment.spiketrains] == names
    assert segment.analogsignals[0].array_annotations["channel_names"].tolist() == list(map(str, names[::-2]))
    figure = result.plot()
    figure.savefig("r.png")
    assert figure.axes[0].get_yticklabels()[0].get_text() == str(names[0])
    result.save("text")
    assert pd.read_csv("text/a.names.csv", dtype=str, keep_default_na=False)["name"].tolist() == list(map(str, names))

    pd.Series(list(map(str, names[::-1])), name="name").to_csv("others.csv", index=False)
    for source, inputs in (('"r.nc"', {}), ('"text"', {}), ("input()", {"spikes": result["a.spikes"]})):
        again = build(f'population b[names("others.csv", "name")]:\n spikes: {source}').run(5, inputs=inputs)
        assert again["b.spikes"].i.tolist() == [2, 0]


def test_other_names_make_another_model(here):
    sim = write_model(here, NAMES[0]).build()
    sim.save("state.nc")
    neurodsl("compile", "m.nd")
    assert nd.load("build/m").build().names("a") == NAMES[0]
    other = write_model(here, ["AVAL", "new", NAMES[0][2]]).build()
    assert other.names("a")[1] == "new"
    with pytest.raises(nd.Error, match="other neurons"):
        other.restore("state.nc")


def test_python_gives_names_or_indices(here):
    (here / "n.csv").write_text("id\n720575940626407427\n720575940626407426\n")
    model = nd.parse('population a[names("n.csv")]:\n spikes: input()\nprojection p from a to a:\n connect: edges()')
    for pre in ([1], ["720575940626407426"], np.array([720575940626407426]), pd.Series([720575940626407426])):
        sim = model.build(edges={"p": {"pre": pre, "post": [0]}})
        assert sim["p.pre"].tolist() == [1]
        assert sim.run(2, inputs={"a.spikes": {"t": [1], "i": pre}})["a.spikes"].i.tolist() == [1]
    with pytest.raises(nd.Error, match="'72', which is no name of a"):
        model.build(edges={"p": {"pre": [72], "post": [0]}})


def test_labels_of_a_matrix_and_of_a_series_are_matched(here):
    (here / "e.csv").write_text("from,to\nc,a\na,b\n")
    (here / "W.csv").write_text(",b,a\na,1,0\nc,0,2\n")
    (here / "I.csv").write_text("t,a,b,c\n0,1,2,3\n")
    sim = build(
        'population n[names("e.csv", "from", "to")]:\n I = input("I.csv")\n'
        'projection p from n to n:\n connect: edges("W.csv", matrix = w)\n w = 0 per synapse\n'
        'projection q from n["b"] to n:\n connect: all'
    )
    assert sim.names("n") == ["c", "a", "b"] and sim["I"].tolist() == [3, 1, 2] and sim["q.pre"].tolist() == [2] * 3
    assert [sim[f"p.{name}"].tolist() for name in ("pre", "post", "w")] == [[0, 1], [1, 2], [2, 1]]


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("neurons.csv", "id\nAVAL\nADAL\nAVAL\n", "(?s)line 4: 'AVAL' is the name of two neurons.*line 2"),
        ("neurons.csv", "id,x\nAVAL,1\n,2\n", "line 3: id is missing"),
        ("neurons.csv", "id\n7.20576E+17\n", "lost digits"),
        ("neurons.csv", "id\n", "has no names"),
        ("edges.csv", "Source,Target,Weight\nAVAL,adal,1\n", "(?s)line 2: Target is 'adal'.*did you mean ADAL"),
        ("edges.csv", "Source,Target,Weight\nAVAL,ADAL,1\n1,ADAL,1\n", "line 3: Source is '1', which is no name"),
        ("gains.csv", "id,gain\nAVAL,1\n", "has no row for ADAL"),
    ],
)
def test_a_wrong_name_is_told_with_its_line(here, file, content, words):
    write_model(here, NAMES[0])
    (here / file).write_text(content)
    with pytest.raises(nd.ModelError, match=words):
        nd.load("m.nd").build()


@pytest.mark.parametrize("heading", ["", "Cell name\n", "bodyId\n", "# the cells\n"])
def test_a_list_of_text_needs_no_heading(here, heading):
    (here / "n.txt").write_text(heading + "AVAL\nADAL\n")
    (here / "n.csv").write_text("Cell name,Type\nAVAL,command neuron\nADAL,ring neuron\n")
    (here / "e.csv").write_text("ADAL,AVAL,flp-1\nAVAL,AVAL,npr-11\n")
    sim = build(
        'population a[names("n.txt")]:\n x = 1\nprojection p from a to a:\n connect: edges("e.csv", pre = 0, post = 1)'
    )
    assert build('population a[names("n.csv", 0)]:\n x = 1').names("a") == ["AVAL", "ADAL"]
    assert sim.names("a") == ["AVAL", "ADAL"] and sim["p.pre"].tolist() == [0, 1]


@pytest.mark.parametrize("names", [list("ABC"), [101, 205, 307], [720575940600000001 + k for k in range(3)]])
def test_labelled_values_reach_their_neurons_by_every_road(here, names):
    pd.Series(names, name="id").to_csv("n.csv", index=False)
    values = pd.Series([2.0, 3, 1], [*names[1:], names[0]], name="x").rename_axis("pt_root_id")
    series = values.to_frame().T.rename_axis(columns="cell").reset_index(drop=True)
    values.to_csv("v.csv")
    values.to_xarray().to_netcdf("v.nc")
    np.savez("v.npz", id=values.index.tolist(), x=values)
    series.to_csv("s.csv", index=False)
    xr.DataArray(series, dims=("step", "cell"), name="x").to_netcdf("s.nc")
    population = 'population a[names("n.csv")]:\n x = '
    for source in ("v.csv", "v.nc", "v.npz", "s.csv"):
        assert build(f'{population}input("{source}") per neuron')["x"].tolist() == [1, 2, 3]
    for source in ("s.csv", "s.nc"):
        assert build(f'{population}input("{source}")')["x"].tolist() == [1, 2, 3]
    for given in (values, values.to_xarray()):
        assert build(f"{population}0 per neuron", params={"x": given})["x"].tolist() == [1, 2, 3]
    listed = ", ".join(f'"{name}"' for name in values.index)
    result = build(f"{population}input()\nrecord a[[{listed}]].x").run(0.1, inputs={"x": series}, out="r.nc")
    assert build(f'{population}input("r.nc")')["x"].tolist() == [1, 2, 3]
    trace = pickle.loads(pickle.dumps(result))["x"]
    assert build(f"{population}input()\nrecord a.x").run(0.1, inputs={"x": trace})["x"].values.tolist() == [[1, 2, 3]]
    matrix = pd.DataFrame([[0, 2, 0], [0, 0, 3], [1, 0, 0]], values.index, values.index.rename("post"))
    matrix.to_csv("rows.csv", header=isinstance(names[0], int))
    xr.DataArray(matrix, name="w").to_netcdf("W.nc")
    for source in ("rows.csv", "W.nc"):
        sim = build(
            f'{population}1\nprojection p from a to a:\n connect: edges("{source}", matrix = w)\n w = 0 per synapse'
        )
        assert [sim[f"p.{name}"].tolist() for name in ("pre", "post", "w")] == [[0, 1, 2], [1, 2, 0], [1, 2, 3]]


def test_rows_are_chosen_by_a_word(here):
    (here / "e.csv").write_text("pre,post,kind\n0,1,GABA\n1,2,ACh\n2,0,GLUT\n3,0,other\n")
    model = 'population a[3]:\n x = 1\nprojection p from a to a:\n connect: edges("e.csv", rows = "kind" {})'
    assert build(model.format('== ["GABA", "GLUT"]'))["p.pre"].tolist() == [0, 2]
    assert build(model.format('!= "other"'))["p.pre"].tolist() == [0, 1, 2]
    for choice, words in (
        ('!= "ACh"', "line 5: pre is 3"),
        ('== "ACH"', "did you mean ACh"),
        ("> 1", "compares a column"),
    ):
        with pytest.raises(nd.ModelError, match=words):
            build(model.format(choice))


def test_a_model_may_have_its_own_function_called_names():
    sim = build("names(n) = 2 * n\npopulation a[names(2)]:\n x = i")
    assert len(sim["x"]) == 4
    with pytest.raises(nd.Error, match="no population called a has names"):
        sim.names("a")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Кора", "Таламус"]),
        ("gbk", ["皮层", "丘脑"]),
        ("euc_kr", ["피질", "시상"]),
        ("cp1250", ["Łódź", "Plzeň"]),
        ("cp1253", ["φλοιός", "θάλαμος"]),
    ],
)
def test_names_in_an_unknown_encoding_are_not_garbled_silently(here, encoding, names):
    (here / "n.csv").write_bytes("\n".join(["id", *names]).encode(encoding))
    with pytest.raises((nd.ModelWarning, nd.ModelError), match="UTF-8"), warnings.catch_warnings(action="error"):
        build('population a[names("n.csv")]:\n dx/dt = 1 / ms')


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1252", ["Rinde", "Hörrinde"]), ("cp932", ["皮質", "視床"]), ("euc_jp", ["皮質", "ニューロン"])],
)
def test_names_in_a_known_encoding_give_no_warning(here, encoding, names):
    (here / "n.csv").write_bytes("\n".join(["id", *names]).encode(encoding))
    with warnings.catch_warnings(action="error"):
        assert build('population a[names("n.csv")]:\n dx/dt = 1 / ms').names("a") == names


def test_a_trace_in_text_goes_back_by_name(here):
    (here / "n.csv").write_text("id\nA1\nB1\nC1\n")
    build('population a[names("n.csv")]:\n dx/dt = i / ms\nrecord a.x').run(2, out="first")
    (here / "n.csv").write_text("id\nC1\nA1\nB1\n")
    sim = build('population a[names("n.csv")]:\n y = input("first/a.x.dat")\nrecord a.y')
    assert np.allclose(sim.run(1.5)["a.y"].values[10], [2, 0, 1])


@pytest.mark.parametrize("missing", ["NA", "#REF!", "#NV"])
def test_a_missing_id_is_no_name(here, missing):
    (here / "e.csv").write_text(f"pre,post\n11,12\n13,{missing}\n")
    with pytest.raises(nd.ModelError, match=r"line 3: .* is no name"):
        build('population a[names("e.csv", "pre", "post")]:\n dx/dt = 1 / ms')
