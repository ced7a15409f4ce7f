"""explain, converge, the lexer and Jupyter's displays."""

import base64
import collections
import html
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import EVERYTHING, EXAMPLES, command, example, neurodsl
from mpi_jobs import SIZES
from pygments.lexers import get_lexer_for_filename
from pygments.token import Error, Keyword, Name

import neurodsl as nd
from neurodsl.teaching.convergence import study

LIF = EXAMPLES / "lif.nd"
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")


def worked_tables(text):
    """For each population, the states' names, a row of values for each time, and what spikes then changed."""
    for chapter in re.split(r"\n(?=.*\n=+\n)", text):
        if table := re.search(
            r"The first steps in numbers\n(?s:.*?)\n +t (?:\(ms\))? +(.*)\n((?: +[\d.]+  .*\n){4})", chapter
        ):
            block = re.match(r"population (\w+)", chapter)
            rows = [[float(word) for word in row.replace("−", "-").split()] for row in table[2].splitlines()]
            changes = re.findall(r"At t = (\S+), .* then set (\S+) to (\S+)\.\n", chapter.replace("−", "-"))
            events = {(time, state): float(value) for time, state, value in changes}
            yield (
                block[1] if block else "cell",
                re.sub(r" \(.*?\)", "", table[1]).split(),
                np.array(rows)[:, 1:],
                events,
            )


def quick_or_slow(path):
    is_quick = path.stem in ("lif", "cuba", "cobahh", "optical_flow", "six_compartments", "stdp", "wilson_cowan")
    return pytest.param(path, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize("path", [*map(quick_or_slow, sorted(EXAMPLES.glob("*.nd"))), EVERYTHING], ids=lambda p: p.stem)
def test_the_worked_numbers_are_those_of_the_compiled_run(path):
    model, params = nd.load(path), SIZES.get(path.stem)
    explanation = model.explain(params=params)
    tables, sim = list(worked_tables(explanation)), model.build(params=params)
    assert len(tables) == sum(bool(population.integrated) for population in model._driver.checked.populations)
    assert "The C\n" in explanation and "<math" in explanation.html()
    assert len(re.findall("then set", explanation)) <= 2 * len(tables)
    for step in range(4):
        for block, states, rows, events in tables:
            for state, worked in zip(states, rows[step], strict=True):
                expected = events.get((f"{sim.t:g}", state), worked)
                assert sim[f"{block}.{state}"].flat[0] == pytest.approx(expected, rel=1e-6), (block, state, step)
        sim.run(sim["dt"])


def test_an_explanation_has_every_stage():
    text = nd.parse(LIF.read_text().replace("euler", "rk4")).explain("mpi")
    for part in ("τ dv/dt = -(v - V_leak) + I_ext", "dv/dt in mV/ms", "dv/dt = (−(v − V_leak) + I_ext) / τ",
                 "rk4, because the model asks for it", "k4_v = ", "inverse_τ = 1 / τ", "const vec k4_v",
                 "k1_v = (−(−65 − (−65)) + 12) / 20 = 0.6", "#pragma omp parallel", "MPI_Allgather"):  # fmt: skip
        assert part in text
    assert "__global__ void cell_update" in example("lif").explain("cuda")
    assert re.search(r"\n +1 +← 0, → 2, → 3, → 4, → 5 ", example("six_compartments").explain())
    assert "2 passes: 45 products for a cell, not 500" in example("optical_flow").explain()
    plain = neurodsl("explain", LIF, "--plain", "--set", "I_ext=15mV").stdout
    assert "int main(void)" in plain and "vec_load" not in plain and "+ 15) / 20 = 0.75" in plain


def test_a_parallel_target_is_explained_by_how_its_plain_listing_differs(here):
    network, listings = EXAMPLES / "random_network.nd", {}
    for target in ("c", "openmp", "mpi"):
        assert (
            neurodsl("compile", network, "--plain", "--target", target, "--emit-only", "--out", target).returncode == 0
        )
        listings[target] = collections.Counter(Path(target, "random_network.c").read_text().splitlines())
    for target in ("openmp", "mpi"):
        chapter = nd.load(network).explain(target).partition("What the target")[2]
        added, removed = (collections.Counter(re.findall(rf"(?m)^     \{sign}(.*)", chapter)) for sign in "+-")
        assert (
            added - removed == listings[target] - listings["c"] and removed - added == listings["c"] - listings[target]
        )
        assert "atomic" not in chapter and "example" not in chapter
    assert "nothing to share" in example("lif").explain("openmp")
    endless = nd.parse("dt = 1\npopulation p[3]:\n dv/dt = 1\n threshold: v > 2\n reset: v = 0").explain(
        "mpi", plain=True
    )
    assert "the model has no duration */" in endless and "+        for (int i = start;" in endless
    fed = nd.parse("dt = 1\npopulation p[3]:\n u = input()\n dv/dt = u").explain("mpi")
    assert "cannot be written as plain C" in fed and "MPI_Allgather(" in fed


def test_with_plain_c_only_its_own_constants_are_said_to_be_hoisted():
    text = example("random_network").explain(plain=True)
    assert "decay_ge = " in text.partition("Hoisted and shared")[2] and not re.search("fma|dt_over|Bundled", text)


def test_what_a_source_computes_for_its_synapses_is_told():
    text = "dt = 1\npopulation a[3]:\n I = 0\n dx/dt = I - x\nprojection p from a to a:\n connect: all\n"
    hoisted = nd.parse(text + " post.I += tanh(pre.x)").explain().rpartition("Hoisted and shared")[2]
    assert re.search(r"depend on the source alone.*\n +published_output = tanh\(pre.x\)", hoisted)


def test_a_handlers_heading_and_the_line_of_a_fixed_value_are_shown():
    text = "dt = 1\npopulation a[3]:\n k = uniform() per neuron\n dx/dt = exp(k) * x * x\n on step:\n  x *= 0.5"
    told = nd.parse(text).explain()
    assert re.search(r"line 5: +on step:\n +line 6: +x \*= 0.5", told)
    derivation = nd.parse(text).source()
    assert re.search(r"_derive\([^}]*/\* line 4: dx/dt", "".join(derivation.values()))


def test_a_large_network_and_a_missing_compiler_are_still_explained(monkeypatch):
    assert "leave out its synapses" in example("brunel").explain(params={"N": 100000})
    monkeypatch.setenv("CC", "no-such-compiler")
    assert "The numbers need a run" in example("lif").explain()


@pytest.mark.skipif(not BROWSER, reason="there is no chromium")
@pytest.mark.parametrize("width", [500, 1400])
def test_the_page_in_a_browser(here, width):
    markup = '</script><img src=x onerror="document.title=1"><b>bold</b>'
    (here / "lif.nd").write_text(LIF.read_text().replace("+ I_ext\n", f"+ I_ext  # {markup}\n"))
    assert neurodsl("explain", "lif.nd", "--target", "mpi", "--html", "page.html").returncode == 0
    page = Path("page.html").read_text()
    assert not re.search(r"https?:|<link|@import|url\(", page)
    probe = """<script>
        const lit = () => ["model", "derivation", "code"].map(id =>
            [...document.querySelectorAll(`#${id} .lit`)].map(row => row.textContent).join("|"));
        const point = selector => {
            document.querySelector(selector).dispatchEvent(new PointerEvent("pointerover", {bubbles: true}));
            return lit();
        };
        const [above, below] = [...document.querySelector("mfrac").children].map(part => part.getBoundingClientRect());
        document.body.dataset.report = JSON.stringify({
            slope: point('#derivation math [data-name="k1_v"]'), theta: point('#code [data-name="theta"]'),
            injected: document.querySelectorAll("img, b").length, typeset: above.bottom <= below.top,
            text: document.querySelector("#model").textContent,
            overflows: [document.documentElement, ...document.querySelectorAll(".listing")]
                .some(box => box.scrollWidth > box.clientWidth),
            added: document.querySelectorAll(".added").length,
        });
    </script>"""
    Path("probed.html").write_text(page.replace("</body>", probe + "</body>"))
    options = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        f"--window-size={width},900",
        f"--user-data-dir={here}/profile",
    ]
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    done = command(BROWSER, *options, *offline, "--dump-dom", (here / "probed.html").as_uri())
    report = json.loads(html.unescape(re.search(r'data-report="(.*?)"', done.stdout)[1]))
    assert markup in report["text"] and not report["injected"] and report["typeset"] and not report["overflows"]
    assert report["added"] > 10
    model, derivation, code = report["slope"]
    assert "τ dv/dt" in model and "θ" not in model and "k1,v" in derivation and "const vec k1_v" in code
    model, derivation, code = report["theta"]
    assert "θ = -55 mV" in model and "spike" in derivation and "v_next > theta" in code


def test_converge_measures_the_orders_and_the_limits_of_stability(here):
    """On dv/dt = −v/τ, the first three turn unstable at 2τ, and RK4 at 2.785τ."""
    done = neurodsl("converge", LIF, "--plot", "orders.png")
    found = {row[0]: (float(row[1]), float(row[2])) for row in re.findall(r"(\w+) +(\d\.\d\d) +(\d+) ms", done.stdout)}
    assert list(found) == ["euler", "midpoint", "heun", "rk4"] and Path("orders.png").stat().st_size > 10**4
    np.testing.assert_allclose(list(found.values()), [(1, 40), (2, 40), (2, 40), (4, 55.7)], rtol=0.02)
    assert re.search(r"exact +exact +stable", done.stdout)
    # The slope (−(v − V_leak) + I_ext) / τ takes 4 operations, each v + h · k takes 2, and RK4's sum of slopes 5.
    counts = dict(re.findall(r"(?m)^ *(\w+) .* ms +(\d+)$", done.stdout))
    assert [int(counts[method]) for method in ("euler", "midpoint", "rk4")] == [4 + 2, 2 * (4 + 2), 4 * (4 + 2) + 5]


def test_converge_on_a_nonlinear_network_and_on_what_it_cannot_measure():
    # The method is stable at any step only while the conductances are positive. The example draws some below 0.
    text = (EXAMPLES / "cobahh.nd").read_text()
    positive = nd.parse(re.sub(r"(g[ei]\(0\)) = (.*)", r"\1 = abs(\2)", text))
    found = study(positive._driver.source, ["exponential_euler"], "2 ms", {})
    (measured,) = found.measurements
    assert (
        measured.order == pytest.approx(1, abs=0.1) and measured.unstable_from is None and "synapses" in found.left_out
    )
    with pytest.raises(nd.Error, match="exact does not suit"):
        study(example("cobahh")._driver.source, ["exact"], None, {})
    with pytest.raises(nd.ModelError, match=r"optical_flow\.nd:\d+:\d+: error: .* dt cannot vary"):
        study(example("optical_flow")._driver.source, [], None, {})


def test_converge_on_equations_with_time_growth_or_rest(here):
    def printed(text, *methods):
        Path("m.nd").write_text(text)
        return neurodsl("converge", "m.nd", *(f"--method={method}" for method in methods)).stdout

    orders = re.findall(r"(?m)^ *(\w+) +(\d\.\d\d) ", printed("dt = 0.1\ndv/dt = sin(t) - v", "exact", "heun"))
    assert {method: round(float(order)) for method, order in orders} == {"exact": 1, "heun": 2}
    assert re.search(r"exact +exact +stable", printed("dt = 1\ndv/dt = (t >= 32) - v / 20", "exact"))
    assert "the solution grows" in printed("dt = 0.1\ndx/dt = x\nx(0) = 1", "euler")
    late = printed("dt = 0.1\ndv/dt = (t > 50) - v", "euler")
    assert "No state changes" in late and re.search(r"euler +unknown +2 ", late)


@pytest.mark.parametrize("term", ["mean(a.v)", "delayed(v, 2)", "I"])
def test_an_explanation_says_what_limits_the_order(term):
    text = f"dt = 1\npopulation a[2]:\n v(0) = i\n dv/dt = -v + {term}\n"
    text += " I = 0\nprojection gap from a to a:\n connect: all\n post.I += pre.v" * (term == "I")
    explanation = " ".join(nd.parse(text).explain().split())
    assert "only of first order" in explanation and "I = I +" not in explanation
    assert "only of first order" not in " ".join(example("cuba").explain().split())


def test_the_lexer_is_registered_and_reads_every_example():
    lexer = get_lexer_for_filename("model.nd")
    for path in EXAMPLES.glob("*.nd"):
        tokens = list(lexer.get_tokens(path.read_text()))
        assert "".join(text for _, text in tokens) == path.read_text() and Error not in dict(tokens)
    tokens = set(lexer.get_tokens("τ dv/dt = exp(-at_rest / 2 mV)\nthreshold: v > θ"))
    assert {
        (Name.Variable, "v"),
        (Name.Builtin, "exp"),
        (Keyword.Type, "mV"),
        (Keyword, "threshold"),
        (Name, "at_rest"),
    } <= tokens


def test_jupyter_displays():
    model = nd.parse("# <b>\n" + LIF.read_text())
    assert "&lt;b&gt;" in model._repr_html_() and "<b>" not in model._repr_html_()
    assert html.unescape(re.search(r'srcdoc="([^"]*)"', model.explain()._repr_html_())[1]) == model.explain().html()
    picture = re.search(r'base64,([^"]*)"', model.build().run()._repr_html_())[1]
    assert base64.b64decode(picture).startswith(b"\x89PNG")
