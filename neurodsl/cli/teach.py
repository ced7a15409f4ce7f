"""`neurodsl explain` and `neurodsl converge`."""

import argparse
import math

from neurodsl.cli.files import load_text
from neurodsl.ir.options import Target, chosen
from neurodsl.support.columns import aligned
from neurodsl.support.files import check_writable, replacing
from neurodsl.teaching.convergence import Measurement, Study
from neurodsl.teaching.convergence import study as run_study
from neurodsl.teaching.explain import explain


def explain_command(options: argparse.Namespace) -> None:
    explanation = explain(load_text(options.file), chosen(Target, options.target), options.plain, dict(options.set))
    if options.html is None:
        print(explanation)
        return
    with replacing(options.html) as (draft,):
        draft.write_text(explanation.html(), encoding="utf-8")
    print(f"Wrote {options.html}")


def _summary(study: Study, m: Measurement) -> list[str]:
    is_exact = max(m.errors) < math.inf and m.order is None and not study.is_at_rest
    order = "exact" if is_exact else "unknown" if m.order is None else f"{m.order:.2f}"
    limit = (
        f"stable up to {study.longest_trial:g}" if m.unstable_from is None else f"{float(f'{m.unstable_from:.2g}'):g}"
    )
    limit = "every step tried" if m.unstable_from == 0 else f"{limit} {study.unit}"
    limit = "unknown: the solution grows" if m.solution_grows else limit
    return [m.method, order, limit, f"{m.operations[0] * m.steps[0] / study.span:.0f}"]


def converge_command(options: argparse.Namespace) -> None:
    source = load_text(options.file).source
    if options.plot:
        from neurodsl.results import figures

        figures.check_figure_name(options.plot)
        check_writable(options.plot)
    study = run_study(source, list(dict.fromkeys(options.method)), options.duration, dict(options.set))
    found, unit = study.measurements, f" {study.unit}".rstrip()
    print(f"{study.name}: the first {study.span:g}{unit}, against {study.reference}.")
    if study.left_out:
        print(f"The equations run alone, without {', '.join(study.left_out)}.")
    if study.is_at_rest:
        print("No state changes in that time, so there is no error to measure. Try a longer --duration.")
    print("\nThe largest error of any state, as a share of its range:")
    errors = [["blows up" if math.isinf(error) else f"{error:.2e}" for error in m.errors] for m in found]
    rows = [[f"{h:g}{unit}", *cells] for h, *cells in zip(found[0].steps, *errors, strict=True)]
    print(*aligned([["step", *(m.method for m in found)], *rows]), "", sep="\n")
    heading = ["method", "order", "unstable from", "operations a step"]
    print(*aligned([heading, *(_summary(study, m) for m in found)]), sep="\n")
    if options.plot:
        from neurodsl.teaching.convergence_plot import plot_study

        figures.save_figure(plot_study(study), options.plot)
        print(f"Wrote {options.plot}")
