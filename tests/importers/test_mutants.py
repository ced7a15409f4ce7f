"""Damaged data files are read or refused, and rows are never dropped. tests/fuzz.py goes on with more seeds."""

import functools
import gzip
import random
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from importers.test_tables import saved
from PIL import Image
from scipy import sparse

import neurodsl as nd
from neurodsl import driver
from neurodsl.importers.opening import open_table
from neurodsl.importers.timing import for_each_step
from neurodsl.support.source import Source

EDGES = "population a[{}]:\n x = 1\nprojection p from a to a:\n connect: edges({})\n w = 0 pA per synapse"
MODELS = {
    "edges": EDGES.format(4, '"data"'),
    "named edges": EDGES.format('names("names.csv")', '"data"'),
    "matrix": EDGES.format('names("names.csv")', '"data", matrix = w'),
    "names": 'population a[names("data", "pre")]:\n x = 1',
    "spikes": 'duration = 1 s\npopulation a[4]:\n spikes: "data"',
    "series": 'duration = 1 ms\npopulation a[2]:\n I = input("data", unit = pA, interpolate = linear)',
    "grid": 'population a[2, 3]:\n I = input("data", unit = pA)',
    "cell": 'population a[1]:\n morphology: swc("data")\n x = area',
}
TOKENS = [*b'\n\n\r\t ,,;"#[(.e-|0_/', b"NaN", b"#N/A", b"1e999", b"t", b" [ms]", b'""', b"\xe3\x80\x80", b"9" * 20]


@functools.cache
def samples():
    edges = pd.DataFrame({"pre": [0, 3, 1], "post": [1, 2, 1], "w [nA]": [2.5, -40, 1]})
    named = edges.assign(pre=list("abc"), post=list("bbd"))
    spikes = pd.DataFrame({"t": [0.5, 1, 2], "i": [0, 3, 1]})
    series = pd.DataFrame({"time_ms": [0, 0.5, 1, 1.5], "I/nA": [1, 2, 3, 4.5]})
    matrix, movie = pd.DataFrame(np.eye(4), list("abcd"), list("dcba")), np.arange(12.0).reshape(2, 2, 3)

    def forms(frame, index=False):
        texts = [frame.to_csv(index=index), frame.to_csv(sep=";", decimal=",", quoting=1), frame.to_string(index=index)]
        texts += [frame.to_csv(sep="\t", header=False, index=False), "A title\n\n# a remark\n" + texts[0]]
        arrays = {name: np.array(column.tolist()) for name, column in frame.items()}
        binary = [
            saved(frame.to_parquet),
            saved(np.savez, **arrays),
            saved(np.save, np.rec.fromarrays(arrays.values(), names=list(arrays))),
        ]
        return [
            *(text.encode() for text in texts * 3),
            texts[0].encode("utf-16"),
            gzip.compress(texts[0].encode()),
            *binary,
        ]

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "m.nc"
        xr.DataArray(movie, {"t": [0, 1]}, ("t", "y", "x"), "I").to_netcdf(path, format="NETCDF3_CLASSIC")
        netcdf = path.read_bytes()
    image = Image.fromarray(movie[0].astype(np.uint8))
    return {
        "edges": forms(edges),
        "named edges": forms(named),
        "matrix": [*forms(matrix, True), saved(sparse.save_npz, sparse.csr_array(np.eye(4)), compressed=False)],
        "names": forms(named),
        "spikes": [*forms(spikes), b"# a.spikes\n# t [ms] i\n1 2\n"],
        "series": [*forms(series), b"# a.v [pA]\n# t [ms], then a column for each neuron\n0 1 2\n1 3 4\n"],
        "grid": [saved(np.save, movie), netcdf, *(saved(image.save, form) for form in ("PNG", "TIFF", "GIF", "BMP"))],
        "cell": [b"# units: um\n1 1 0 0 0 5 -1\n2 3 5 0 0 1 1\n3 3 50 0 0 1 2\n4 3 50 9 0 0.5 3\n"],
    }


@functools.cache
def checked(kind, folder):
    model = driver.check(Source("m.nd", MODELS[kind], folder))
    return model, driver.lower(model).manifest


def check_mutant_file(seed, folder):
    generator = random.Random(seed)
    kind = generator.choice(list(MODELS))
    data = bytearray(generator.choice(samples()[generator.choice([kind] * 20 + list(MODELS))]))
    for _ in range(generator.randint(0, 5)):
        k, token = generator.randrange(len(data) + 1), generator.choice([*TOKENS, *generator.randbytes(5)])
        token = token if isinstance(token, bytes) else bytes([token])
        data[k : k + generator.choice([0, 1, 3, len(token), len(token)])] = token
    (folder / "names.csv").write_text("name\na\nb\nc\nd\n")
    (folder / "data").unlink(missing_ok=True)  # the last one may still be mapped
    (folder / "data").write_bytes(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            if kind == "names":
                driver.check(Source("m.nd", MODELS[kind], folder))
                return
            for given in driver.read_data(*checked(kind, folder)).values():
                assert not np.isnan(for_each_step(given, 0.1, 20).read(0, 20)).any()
        except nd.ModelError as error:
            assert "data" in str(error) and "Error" not in str(error).partition("damaged")[0]
    check_no_row_is_dropped(generator, folder / "rows.csv")


def check_no_row_is_dropped(generator, path):
    """Whichever cell of a table is spoilt, it has all its rows or is refused."""
    width, delimiter = generator.randint(1, 3), generator.choice(",;\t ")
    rows = [[str(generator.choice([1, 25, -3.5])) for _ in range(width)] for _ in range(5)]
    spoilt = generator.choice(["NaN", "#N/A", "#DIV/0!", '""', "NA", "-", "1x", "null", "?", "--"])
    generator.choice(rows)[generator.randrange(width)] = spoilt
    heading = ["I", "J", "K"][:width]
    path.write_text("".join(delimiter.join(row) + "\n" for row in [heading, *rows]))
    try:
        table = open_table(path, generator.choice([["I"], ["other"]]))
        columns = [table.numbers(column) for column in range(table.width)]
    except nd.ModelError as error:
        assert "line" in str(error)
    else:
        raise AssertionError(f"{path.read_text()!r} was read as {columns}")


def test_a_mutated_file_is_read_or_refused(tmp_path):
    for seed in range(1500):
        check_mutant_file(seed, tmp_path)
