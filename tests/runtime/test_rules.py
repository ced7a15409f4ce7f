"""The connection rules on their own, and as plain C calls them."""

import shutil

import numpy as np
import pytest
from helpers import command, neurodsl

import neurodsl as nd
from neurodsl.backends.plain.library import library_for
from neurodsl.ir.rules import RULES

VISITS = """
#include <string.h>
static int pairs[40][40];
static void count(void *sign, int32_t source, int32_t target, int64_t edge) {
    (void)edge;
    pairs[source][target] += *(int *)sign;
}
static double not_self(void *context, int32_t source, int32_t target) {
    (void)context;
    return source != target;
}
static void visit(const nd_rule *rule, int32_t first, int32_t last, int sign) {
    nd_failure failure = {0};
    if (nd_visit_pairs(rule, &(nd_pair_visitor){first, last, count, &sign, &failure, NULL}))
        nd_give_up("%s", failure.message);
}
static int absolute_sum(void) {
    int sum = 0;
    for (int k = 0; k < 1600; k++) sum += abs(pairs[k / 40][k % 40]);
    return sum;
}
/* Prints the number of pairs, and how many differ when three workers visit them. */
static void compare(const nd_rule_kind *kind, double amount, bool unique, nd_pair_formula *where) {
    static const double sources[] = {4, 2, 4}, targets[] = {38, 0, 38};
    nd_rule rule = {.kind = kind, .sources = {0, 20, 1}, .targets = {0, 20, 2}, .key = 7, .unique = unique,
                    .constant_amount = amount, .where = where, .edges = {sources, targets, 3}};
    nd_failure failure = {0};
    if (nd_check_rule(&rule, &failure) || nd_prepare_rule(&rule, &failure)) nd_give_up("%s", failure.message);
    memset(pairs, 0, sizeof pairs);
    visit(&rule, 0, 40, 1);
    printf("%d ", absolute_sum());
    visit(&rule, 0, 7, -1);
    visit(&rule, 7, 7, -1);
    visit(&rule, 7, 40, -1);
    printf("%d\\n", absolute_sum());
    nd_free_rule(&rule);
}
int main(void) {
    compare(&nd_rule_all, 0, false, not_self);
    compare(&nd_rule_one_to_one, 0, false, NULL);
    compare(&nd_rule_probability, 1, false, NULL);
    compare(&nd_rule_indegree, 5, true, not_self);
    compare(&nd_rule_outdegree, 3, false, NULL);
    compare(&nd_rule_total, 77, false, NULL);
    compare(&nd_rule_total, 78, true, not_self);
    compare(&nd_rule_edges, 0, false, NULL);
    compare(&nd_rule_indegree, 21, true, NULL);
}
"""


def test_the_rules_need_no_simulation_and_give_the_same_pairs_on_any_split(here):
    (here / "main.c").write_text("\n".join([*library_for(VISITS), VISITS]))
    assert not command("cc", "-Wall", "-Wextra", "main.c", "-lm").output
    done = command("./a.out")
    assert done.stdout.splitlines() == [f"{count} 0" for count in (390, 20, 400, 100, 60, 77, 78, 3)]
    assert done.returncode == 1 and "neuron 0 needs 21 different sources, but only 20" in done.stderr


CONNECTIONS = [
    "all where pre.y0 < post.y0",
    "one_to_one",
    "probability(gamma / 4)",
    "probability(post.y0)",
    "probability(exp(-abs(pre.y0 - post.y0) / gamma)) where pre.i != post.i",
    "probability(uniform()) where uniform() < 0.5",
    "indegree(3)",
    "indegree(1 + post.i % 3, unique = true) where pre.y0 > 0.2",
    "indegree(2) where pre.i == 299",
    "outdegree(pre.i % 4)",
    "total(500)",
    "total(400, unique = true) where pre.i != post.i",
    'edges("edges.csv") where pre.i != 2',
]


def test_every_rule_is_tried():
    assert {line.split()[0].partition("(")[0] for line in CONNECTIONS} == set(RULES)


@pytest.mark.parametrize("compiler", ["cc", "clang"])
def test_plain_c_makes_the_same_synapses(here, compiler):
    """Each synapse's value tells its pair. `gamma` and `y0` are also functions of the C library."""
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    (here / "edges.csv").write_text("pre,post\n5,1\n2,7\n5,1\n0,299\n")
    text = "dt = 1\nduration = 1\nseed = 4\ngamma = 0.1\npopulation cells[300]:\n    y0 = uniform() per neuron\n"
    for k, rule in enumerate(CONNECTIONS):
        text += f"projection p{k} from cells to cells:\n    connect: {rule}\n"
        text += f"    w(0) = 1000 * pre.i + post.i + uniform() / 2\n    dw/dt = 0\nrecord p{k}.w\n"
    (here / "m.nd").write_text(text)
    done = neurodsl("compile", "m.nd", "--plain", "--emit-only", "--out", "c")
    assert done.returncode == 0, done.output
    done = command(compiler, "-Wall", "-Wextra", "c/m.c", "-lm")
    assert done.returncode == 0 and not done.output, done.output
    done = command("./a.out")
    assert done.returncode == 0, done.output
    shown = list(np.loadtxt(done.stdout.splitlines(), ndmin=2)[0, 1:]) if done.stdout.strip() else []
    for name, expected in nd.run("m.nd").items():
        values = expected.values[0]
        if (here / f"{name}.dat").exists():
            found = np.loadtxt(f"{name}.dat")[1:]
        else:
            found, shown = shown[: len(values)], shown[len(values) :]
        assert len(values)
        np.testing.assert_allclose(found, values, rtol=1e-13, err_msg=name)
