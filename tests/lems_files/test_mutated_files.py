"""A damaged file loads, or gets an error of ours."""

import contextlib
import copy
import random
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import neurodsl as nd

pytest.importorskip("pyneuroml")

CIRCUIT = Path(__file__).with_name("circuit.xml")
ODD = ("", "0", "-1", "1e99", "nan", "0ms", "-3mV", "1e99ms", "2.5", "../", "a b", "*/", "é", "t", "1/0", "x[*]/y")


def mutate(root, draw):
    parents = {child: parent for parent in root.iter() for child in parent}
    element, other = draw.choice(list(parents)), draw.choice(list(parents))
    name = draw.choice(list(element.attrib) or ["id"])
    match draw.randrange(8):
        case 0:
            parents[element].remove(element)
        case 1:
            parents[element].append(copy.deepcopy(element))
        case 2:
            other.append(copy.deepcopy(element))
        case 3:
            element.tag = other.tag
        case 4:
            element.attrib.pop(name, None)
        case 5:
            element.set(name, draw.choice([each.get(name) for each in parents if name in each.attrib] or ODD))
        case _:
            element.set(name, draw.choice(ODD))


def write_mutant(seed, folder, source=CIRCUIT):
    draw, tree = random.Random(seed), ElementTree.parse(source)
    for _ in range(draw.choice([1, 1, 2])):
        mutate(tree.getroot(), draw)
    tree.write(path := folder / "mutant.xml")
    return path


def check_mutant_xml(seed, folder):
    with warnings.catch_warnings(), contextlib.suppress(nd.ModelError):
        warnings.simplefilter("ignore", nd.ModelWarning)
        nd.load(write_mutant(seed, folder))


def test_mutants(tmp_path):
    for seed in range(60):
        check_mutant_xml(seed, tmp_path)


def test_the_whole_circuit_has_the_same_bits_on_two_threads_and_from_another_encoding(tmp_path):
    (tmp_path / "wide.xml").write_text(CIRCUIT.read_text(), encoding="utf-16", newline="\r\n")
    one, two = nd.load(CIRCUIT).build(threads=1).run(), nd.load(tmp_path / "wide.xml").build(threads=2).run()
    assert len(one["pacers.spikes"]) == 4 and one["sticks/3/stick/2/v"].values.max() > -55
    assert all(np.array_equal(one[key].values, two[key].values) for key in one if "/" in key)
