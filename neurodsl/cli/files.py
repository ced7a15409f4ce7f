"""The commands that read or write files and run nothing."""

import argparse
import re
from pathlib import Path

from neurodsl import model
from neurodsl.cli.main import WrongCall
from neurodsl.errors import Error, suggestion, with_hint
from neurodsl.support.files import replacing
from neurodsl.support.resources import EXAMPLES


def load_text(path: Path) -> model.WrittenModel:
    loaded = model.load(path)
    if not isinstance(loaded, model.WrittenModel):
        raise Error(f"{path} is a compiled folder, and this command needs a .nd file")
    return loaded


def _compile_plain(loaded: model.WrittenModel, folder: Path, options: argparse.Namespace) -> None:
    from neurodsl.folders import write_plain_folder

    if options.target not in (None, "c") or options.precision == "single":
        raise WrongCall("--plain writes C for one thread, in double precision")
    program = write_plain_folder(folder, loaded._checked, dict(options.set), options.emit_only)
    print(f"Wrote {program}.c")
    print(f"Build it with: cc {program}.c -lm" if options.emit_only else f"Run it with: {program} > {program.name}.dat")


def compile_command(options: argparse.Namespace) -> None:
    from neurodsl.driver import project_name

    loaded, name = load_text(options.file), project_name(options.file.name)
    folder = options.out or Path("build") / name
    if options.plain:
        _compile_plain(loaded, folder, options)
        return
    target = loaded.write_folder(
        folder, options.target, options.precision or "double", dict(options.set), options.emit_only, options.arch
    )
    print(f"Wrote {folder / name}.c and its project, for the target {target}.")
    launcher = "mpiexec -n 2 " if target == "mpi" else ""
    print(
        f"Build it with: make -C {folder}"
        if options.emit_only
        else f"Run it with: {launcher}{folder / name} --out results"
    )


def check_command(options: argparse.Namespace) -> None:
    load_text(options.file).check_data()
    print(f"{options.file}: no errors")


def plot_command(options: argparse.Namespace) -> None:
    from neurodsl.results.plots import save_figure

    save_figure(model.read(options.file).plot(), options.out)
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
