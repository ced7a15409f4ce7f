"""The commands that read or write files and run nothing."""

import argparse
import json
import re
import warnings
from pathlib import Path

from neurodsl import model
from neurodsl.cli.problems import problems_in
from neurodsl.cli.status import FAILED, WrongCall, showing_warnings
from neurodsl.driver import Driver
from neurodsl.errors import Error, ModelWarning, suggestion, with_hint
from neurodsl.ir.options import Precision, Target, chosen
from neurodsl.results.result import read
from neurodsl.support import warning
from neurodsl.support.files import replacing
from neurodsl.support.resources import EXAMPLES
from neurodsl.support.source import Choices
from neurodsl.toolchain.generated import project_name
from neurodsl.toolchain.targets import find_toolchain


def load_text(path: Path, choices: Choices | None = None) -> Driver:
    loaded = model.load(path)
    if not isinstance(loaded, model.WrittenModel):
        raise Error(f"{path} is a compiled folder, and this command needs a .nd file")
    return loaded._with(choices or Choices())._driver


def compile_command(options: argparse.Namespace) -> None:
    from neurodsl import folders

    driver = load_text(options.file, model.read_choices(options.record, dict(options.method)))
    name, params = project_name(options.file.name), dict(options.set)
    target, precision = chosen(Target, options.target), chosen(Precision, options.precision) or Precision.DOUBLE
    folder = options.out or Path("build") / name
    program = folder / name
    if options.plain:
        if target is Target.CUDA or precision is Precision.SINGLE:
            raise WrongCall("--plain writes C in double precision, for the targets c, openmp and mpi")
        target = target or Target.C
        texts = driver.stages(params, as_written=True).emit_plain(target).files
        folders.write_plain_folder(folder, texts, None if options.emit_only else find_toolchain(target))
        compiler = {Target.OPENMP: "cc -O2 -fopenmp", Target.MPI: "mpicc -O2"}.get(target, "cc -O2")
        print(f"Wrote {program}.c")
        if options.emit_only:
            print(f"Build it with: {compiler} {program}.c -lm")
        else:
            print(f"Run it with: {'mpiexec -n 2 ' * (target is Target.MPI)}{program} > {name}.dat")
        return
    toolchain = None if options.emit_only else find_toolchain(target, arch=options.arch)
    target = toolchain.target if toolchain else target or Target.OPENMP
    generated, tables = driver.project(precision, target, params)
    folders.write_folder(folder, generated, tables, target, toolchain, options.arch)
    print(f"Wrote {program}.c and its project, for the target {target}.")
    if target is Target.CUDA:
        launches = generated.manifest.launches
        fewer = " at most: a launch takes many steps, with the state in registers" * generated.manifest.in_registers
        print(f"{launches} kernel launch{'es' * (launches != 1)} a step{fewer}")
    launcher = "mpiexec -n 2 " if target is Target.MPI else ""
    print(
        f"Build it with: make -C {folder}" if options.emit_only else f"Run it with: {launcher}{program} --out results"
    )


def import_command(options: argparse.Namespace) -> None:
    from neurodsl.neuroml.importing import import_file

    text, data = import_file(options.file)
    files = {options.out / name: content for name, content in {f"{options.file.stem}.nd": text, **data}.items()}
    for path, content in files.items():
        if path.is_file() and path.read_bytes() != content.encode():
            raise Error(with_hint(f"{path} exists, and has another text", "remove it, or choose a folder with --out"))
    with replacing(*files, kind=Error) as drafts:
        for draft, content in zip(drafts, files.values(), strict=True):
            draft.write_bytes(content.encode())
    print(f"Wrote {next(iter(files))}" + f" and {len(data)} data file{'s' * (len(data) > 1)}" * bool(data))


def _check_for_an_editor(path: Path, is_strict: bool) -> int:
    errors = []
    with warning.collected() as texts:
        try:
            load_text(path).check_data()
        except Error as error:
            errors = problems_in(str(error), "error", path)
    doubts = [problem for text in dict.fromkeys(texts) for problem in problems_in(text, "warning", path)]
    print(json.dumps([*errors, *doubts], indent=1))
    return FAILED if errors or (doubts and is_strict) else 0


def check_command(options: argparse.Namespace) -> int:
    if options.format == "json":
        return _check_for_an_editor(options.file, options.strict)
    with showing_warnings() as shown:
        warnings.simplefilter("ignore")  # only the model's own count, whatever PYTHONWARNINGS says
        warnings.simplefilter("always", ModelWarning)
        load_text(options.file).check_data()
    count = len(shown)
    print(f"{options.file}: no errors" + (f", {count} warning{'s' * (count != 1)}" if count else ""))
    return FAILED if count and options.strict else 0


def plot_command(options: argparse.Namespace) -> None:
    from neurodsl.results.figures import save_figure

    save_figure(read(options.file).plot(), options.out)
    print(f"Wrote {options.out}")


def _first_sentence(path: Path) -> str:
    opening = re.match(r'(?:#.*\n)+|""".*', path.read_text(encoding="utf-8"))
    text = " ".join((opening[0] if opening else "").replace("#", "").replace('"""', "").split())
    return re.split(r"(?<!\bal)\.(?:\s|$)", text)[0]


def examples_command(options: argparse.Namespace) -> None:
    examples = {path.stem: path for path in sorted(EXAMPLES.iterdir()) if path.suffix in (".nd", ".py")}
    if options.name is None:
        for name, path in examples.items():
            print(f"{name:16} {_first_sentence(path)}")
        return
    name = re.sub(r"\.(nd|py)$", "", options.name)
    if name not in examples:
        raise WrongCall(
            with_hint(
                f"there is no example called {options.name}",
                suggestion(name, examples) or "`neurodsl examples` lists them",
            )
        )
    named = re.findall(r'"([\w.]+\.\w+)"', examples[name].read_text(encoding="utf-8"))
    sources = list(dict.fromkeys([examples[name], *(EXAMPLES / file for file in named if (EXAMPLES / file).is_file())]))
    for source in sources:
        if Path(source.name).exists() and Path(source.name).read_bytes() != source.read_bytes():
            raise Error(with_hint(f"{source.name} is already here, and differs from the example", "move it away first"))
    with replacing(*(Path(source.name) for source in sources)) as drafts:
        for source, draft in zip(sources, drafts, strict=True):
            draft.write_bytes(source.read_bytes())
    print(f"Copied {', '.join(source.name for source in sources)}")
