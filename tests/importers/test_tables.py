"""Tables as people save them."""

import bz2
import gzip
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import neurodsl as nd
from neurodsl.importers import text
from neurodsl.support import limits, memory

MODEL = 'population a[4]:\n x = 1\nprojection p from a to a:\n connect: edges("edges.csv")\n w = 0 pA per synapse'
PLAIN = "pre,post,w [pA]\n0,1,2.5\n3,2,-40\n"


FRAME = pd.DataFrame({"pre": [0, 3], "post": [1, 2], "w": [2.5, -40]})
RIGHT = [[0, 3], [1, 2], [2.5, -40]]
MATRIX = np.array([[0, 2.5, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, -40, 0]])


def short(content):
    """A packed file holds the time at which it was made."""
    return ascii(content[: 4 if isinstance(content, bytes) else 24])


def saved(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def edges(here, content, options=""):
    (here / "edges.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    sim = nd.parse(MODEL.replace('.csv"', f'.csv", {options}')).build()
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
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\r\n"),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", "，"),
        PLAIN.replace("w [pA]", "w_nA").replace("2.5", "0.0025").replace("-40", "-4.0D-2"),
        PLAIN.replace("w [pA]", '"w\n(pA)"'),
        "pre and post of run 3\npre post w\n0 1 2.5 # strong, and 1 more\n3 2 -40#weak\n",
        "# pre, post, w\n  0.0e+00  1.0e+00  2.5e+00\n  3.0e+00  2.0e+00 -4.0e+01\n",
        ",,,\n,pre,post,w\n,0,1,2.5\n,3,2,-40\n",
        "| pre | post | w |\n|---|---|---|\n| 0 | 1 | 2.5 |\n| 3 | 2 | -40 |\n",
        '"pre" "post" "w"\n"1" 0 1 2.5\n"2" 3 2 -40\n',
        "pre,post,w\n0,1,2.5\npre,post,w\n3,2,-40\n",
        'pre,post,label,w\n0,1,"syn #1",2.5\n3,2,syn #2,-40\n',
        'pre,post,note,w\n0,1,"two\nlines, and ""quotes""",2.5\n3,2,5" wide,-40\n',
        'pre,post,w,note\n0,1,2.5,"\n3,2,-40,"\n',
        "pre,post,w,pre_name,post_name,neuropil,nt,side\n0,1,2.5,ADAL,ADFL,AL_R,ACH,L\n3,2,-40,,,,,\n",
        "w,pre,post,colour\n2.5,0,1,#ff0000\n-40,3,2\n",
        "colour,pre,post,w\nred,0,1,2.5\n#ff0000,3,2,-40\n",
        FRAME.to_csv(),
        gzip.compress(PLAIN.encode()),
        bz2.compress(PLAIN.encode("utf-16")),
        saved(np.save, FRAME.to_records(index=False)),
        gzip.compress(saved(np.save, FRAME.to_records(index=False))),
        saved(np.savez_compressed, **FRAME),
        saved(FRAME.to_parquet),
        saved(FRAME.astype(str).to_parquet),
        saved(FRAME.astype({"pre": "category", "post": "uint8"}).to_feather),
    ],
    ids=short,
)
def test_the_same_table(here, content):
    assert edges(here, content) == RIGHT


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Source,Target,Weight,n\n0,1,2.5,7\n3,2,-40,7\n", 'pre = "Source", post = "Target", w = "Weight"'),
        ("post,pre,g (nA)\n0,1,0.0025\n3,2,-0.04\n", 'pre = "post", post = "pre", w = "g (nA)"'),
        ("0.0025 1 2\n-0.04 4 3\n", "pre = 1, post = 2, w = 0, first = 1, unit = nA"),
        (saved(np.save, FRAME.to_numpy()), "pre = 0, post = 1, w = 2"),
        (saved(np.savetxt, MATRIX), "matrix = w"),
        (saved(np.save, MATRIX / 1000), "matrix = w, unit = nA"),
        (pd.DataFrame(MATRIX).to_csv(), "matrix = w"),
        (saved(pd.DataFrame(MATRIX, list("abcd"), list("abcd")).to_parquet), "matrix = w"),
        ("from/to;d;c;b;a\na;;;2,5;\nb;;;;\nc;0;;;\nd;;-40;;\n", "matrix = w"),
        *((saved(sparse.save_npz, sparse.coo_array(MATRIX).asformat(f)), "matrix = w") for f in ("csr", "csc", "coo")),
    ],
    ids=short,
)
def test_options_name_the_columns_or_a_matrix(here, content, options):
    assert edges(here, content, options) == RIGHT


def test_thousands_are_read_where_the_column_leaves_no_doubt(here):
    for cells in (("1,234.5", "2,000"), ("1.234,5", "2.000"), ("1 234,5", "2000"), ("1'234.5", "2'000")):
        assert edges(here, "pre\tpost\tw\n0\t1\t{}\n3\t2\t{}\n".format(*cells))[2] == [1234.5, 2000]


def test_a_table_without_a_heading_is_read_in_order(here):
    assert edges(here, "0 1\n3 2\n3 3\n") == [[0, 3, 3], [1, 2, 3], [0, 0, 0]]
    with pytest.warns(nd.ModelWarning, match="taken as pre, post and w"):
        assert edges(here, "0 1 2.5\n3 2 -40\n") == RIGHT


def test_a_matrix_must_fit_the_sizes_that_are_set(here):
    np.savetxt("W.txt", [[0, 1, 0], [2, 0, 3]])
    model = nd.parse(
        'N = 4\npopulation a[N]:\n x = 1\nprojection p from a[:2] to a[2:]:\n connect: edges("W.txt", matrix = delay)'
    )
    with pytest.raises(nd.ModelError, match=r"shape \(2, 3\), not \(2, 2\)"):
        model.build()
    sim = model.build(params={"N": 5})
    assert [sim[f"p.{name}"].tolist() for name in ("pre", "post", "delay")] == [[0, 1, 1], [3, 2, 4], [1, 2, 3]]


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
        ("pre,post,w\n2,3,4\n#N/A,1,5\n1,2,6\n", "line 3: pre is '#N/A'"),
        ("pre,post,w\nNaN,NaN,5\n1,2,6\n", "line 2: pre is 'NaN'"),
        ("pre,post,w\n1,2 # a remark, 5\n", "line 2: w is missing"),
        (PLAIN + "Total,,-37.5\n", "line 4: pre is 'Total'"),
        ("pre,post,w\n1,2,3\n4,1,3\n", "`first = 1`"),
        ("Source,Target,Weight\nADAL,ADFL,1\nADAL,AIBL,2\n", 'pre = "Source", post = "Target"'),
        ("pre,post,w\nADAL,ADFL,1\n", r"line 2: pre is 'ADAL'.*\n(.*\n)*.*a\[names\("),
        ("pre,post,w\n720575940626407426,720575940626407427,5\n", r"720575940626407426.*\n(.*\n)*.*a\[names\("),
        ("0 1 0 0\n0 0 2 0\n0 0 0 3\n4 0 0 0\n", "matrix = w"),
        (gzip.compress(PLAIN.encode())[:-9], "cut short"),
        (saved(FRAME.to_parquet)[:-9], "cut short"),
        (saved(FRAME.assign(w=[1, None]).to_parquet), "row 1: w is missing"),
        (saved(np.savez, pre=[0], post=[1, 2]), "differ in length"),
        (saved(np.save, FRAME.astype(object).to_records(index=False)), "Python objects"),
        (b"\xd0\xcf\x11\xe0", "save the sheet as CSV"),
    ],
    ids=short,
)
def test_a_wrong_table_names_its_row(here, content, words):
    with pytest.raises(nd.ModelError, match=words) as caught:
        edges(here, content)
    assert caught.value.line == 4


def test_an_unused_column_gets_a_warning(here):
    with pytest.warns(UserWarning, match="does not use the column weight"):
        edges(here, PLAIN.replace("w [", "weight ["))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_lines_are_counted_through_regular_and_untidy_blocks(here, monkeypatch, encoding):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 2000)
    lines = ["pre,post,w,note", *(f"{k % 4},{k // 4 % 4},{k},x" for k in range(3000))]
    lines[900:900] = ["# a remark", "", ",,,"]
    lines[1500:1800] = [line.replace("x", '"one\nmore"') for line in lines[1500:1800]]
    lines[2500] = lines[2500].replace("x", "für")
    content = "\r\n".join(lines)
    pre, post, w = map(np.array, edges(here, content.encode(encoding)))
    assert sorted(w) == list(range(3000)) and (pre == w % 4).all() and (post == w // 4 % 4).all()
    with pytest.raises(nd.ModelError, match="line 3205: w is '29OO'"):
        edges(here, content.replace(",2900,", ",29OO,").encode(encoding))


def test_a_table_past_the_limit_or_the_memory_is_refused_after_its_first_block(here, monkeypatch):
    content = gzip.compress(b"pre,post,w\n" + b"0,1,2.5\n" * 10**7 + b"\0", 1)  # its end would be another error
    (here / "proc/self").mkdir(parents=True)
    (here / "proc/self/cgroup").write_text("0::/slurm/job_7/step_0\n")
    (here / "sys/fs/cgroup/slurm/job_7").mkdir(parents=True)
    (here / "sys/fs/cgroup/slurm/job_7/memory.max").write_text("200000000\n")
    monkeypatch.setattr(memory, "SYSTEM_ROOT", here)
    with pytest.raises(nd.ModelError, match=r"with about [\d,]{9,10} rows, needs about 0.\d+ GB .* but 0.20 GB"):
        edges(here, content)
    monkeypatch.setattr(limits, "VALUES_IN_FILE", 10**6)
    with pytest.raises(nd.ModelError, match="rows of 3 values, and the limit is 1,000,000 values"):
        edges(here, content)


def test_a_delay_column_for_sums_is_found_from_the_heading(here):
    (here / "e.csv").write_text("pre,post,lag,spare\n0,1,1,0\n")
    model = "population a[2]:\n dx/dt = 1 / ms\n s = 0\n dy/dt = s / ms\n"
    model += "projection p from a to a:\n post.s += pre.x\n connect: edges({})"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sim = nd.parse(model.format('"e.csv", delay = "lag"')).build()
    sim.run(3)
    assert sim["s"] == pytest.approx([0, 2])
