"""Tables as people save them."""

import random

import pytest

import neurodsl as nd
from neurodsl.importers.tables import read_table

MODEL = 'population a[4]:\n x = 1\nprojection p from a to a:\n connect: edges("edges.csv")\n w = 0 pA per synapse'
PLAIN = "pre,post,w [pA]\n0,1,2.5\n3,2,-40\n"


def edges(here, content):
    (here / "edges.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    sim = nd.parse(MODEL).build()
    return [sim[name].tolist() for name in ("p.pre", "p.post", "p.w")]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        PLAIN.replace(",", "   ").rstrip(),
        ("シナプスの表\n\n" + PLAIN).encode("shift_jis"),
        'Edges of 2026, run 3,,\n,,\n"Pre", "POST" ,"w (nA)",\n\n0.0,1.0,"0,0025",\n,,\n3.0,2,"-0,04",\n',
        "# made by hand\n# pre post w\n0 1 2.5\n# the last\n３ ２ −40\n",
        "pre,post,w\n-,-,nA\n0,1,0.0025\n3,2,-0.04",
        "sep=;\nw;post;pre\n2,5;1;0\n-4e1;2;3",
    ],
)
def test_the_same_table(here, content):
    assert edges(here, content) == [[0, 3], [1, 2], [2.5, -40]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PLAIN + "1,x,3\n", "line 4: post is 'x', which is not a number"),
        (PLAIN + "1,2\n", "line 4: w is missing"),
        (PLAIN + "1,2,3,5\n", "line 4: there are 4 values for 3 columns"),
        (PLAIN + "1.5,2,3\n", "line 4: pre is 1.5"),
        (PLAIN + "\n1,4,3\n", "line 5: post is 4"),
        (PLAIN + "1,2,nan\n", "line 4"),
        (PLAIN.replace("pA", "mV"), "gives w in mV, but it is a current"),
        (PLAIN.replace("post", "target"), "no column called post"),
        ("pre\tpost\tw\n0\t1\t1,234\n", "decimals or thousands"),
        ("pre,post,w [pA]\n0,1,\n", "line 2: w is missing"),
        ("", "is empty"),
    ],
)
def test_a_wrong_table_names_its_row(here, content, words):
    with pytest.raises(nd.ModelError, match=words) as caught:
        edges(here, content)
    assert caught.value.line == 4


def test_an_unused_column_gets_a_warning(here):
    with pytest.warns(UserWarning, match="does not use the column weight"):
        edges(here, PLAIN.replace("w [", "weight ["))


def check_mutant_table(seed, path):
    generator = random.Random(seed)
    data = bytearray((PLAIN * generator.randint(1, 3)).encode(generator.choice(["utf-8", "utf-16", "shift_jis"])))
    for _ in range(generator.randint(1, 6)):
        k = generator.randrange(len(data))
        data[k : k + generator.randint(0, 3)] = bytes(
            [generator.choice([*b'\n\r\t ,;"#[(.e-|', generator.randrange(256)])]
        )
    path.write_bytes(data)
    try:
        table = read_table(path)
        assert all(len(table.numbers(column)) == len(table.lines) for column in range(table.width))
    except nd.ModelError as error:
        assert path.name in str(error)


def test_a_mutated_table_is_read_or_refused(tmp_path):
    for seed in range(2000):
        check_mutant_table(seed, tmp_path / "table.csv")
