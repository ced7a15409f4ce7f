"""The arguments of each command, and how errors reach the terminal."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Callable
from pathlib import Path

from neurodsl.cli.status import FAILED, INTERRUPTED, WRONG_CALL, WrongCall, complain, show_warning, showing_warnings
from neurodsl.errors import Error
from neurodsl.ir.options import Precision, Target
from neurodsl.support import garbage
from neurodsl.version import __version__

_TARGETS = list(map(str, Target))


def _whole(low: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or int(text) < low:
            raise argparse.ArgumentTypeError(f"expected a whole number from {low} up, not {text!r}")
        return int(text)

    return convert


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.replace("＝", "=").partition("=")
    if not (equals and name.strip() and value.strip()):
        raise argparse.ArgumentTypeError(f"expected name=value, such as tau=10ms, not {text!r}")
    return name.strip(), value


def _method(text: str) -> tuple[str, str]:
    block, _, name = text.rpartition("=")
    return block.strip(), name.strip()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="neurodsl", description="A compiler for neuron models.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"neurodsl {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, purpose: str, file: str = "") -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )
        added.set_defaults(module=module)
        if file:
            added.add_argument("file", type=Path, metavar=file)
        return added

    def settings(added: argparse.ArgumentParser) -> None:
        purpose = "replace a value; repeatable"
        added.add_argument("--set", type=_assignment, action="append", default=[], metavar="NAME=VALUE", help=purpose)

    def model_options(added: argparse.ArgumentParser) -> None:
        added.add_argument("--target", choices=_TARGETS, help="default: threads where they help")
        added.add_argument("--arch", metavar="sm_NN", help="the GPU architecture, for the target cuda")
        added.add_argument("--precision", choices=list(map(str, Precision)), help="default: double")
        purpose = 'in place of all that the file records, such as "cells[:5].v every 1ms"; repeatable'
        added.add_argument("--record", action="append", metavar="WHAT", help=purpose)
        purpose = "in place of the file's; cells=rk4 is for one block, and repeatable"
        added.add_argument("--method", type=_method, action="append", default=[], metavar="NAME", help=purpose)
        settings(added)

    run = command("run", "run", "run a model and print a summary", "FILE")
    model_options(run)
    run.add_argument("--threads", type=_whole(1), metavar="N", help="exactly N threads in each rank")
    run.add_argument("--ranks", type=_whole(1), metavar="N", help="start N MPI ranks")
    run.add_argument("--seed", type=_whole(0), metavar="N")
    run.add_argument("--duration", metavar="TIME", help="such as 500ms")
    run.add_argument("--out", type=Path, help="a .nc or .csv file, or a folder for text files")
    run.add_argument("--plot", type=Path, metavar="FIGURE", help="draw the result, as .png, .pdf or .svg")
    run.add_argument("--save", type=Path, metavar="STATE", help="write a checkpoint at the end, or when interrupted")
    run.add_argument("--save-every", metavar="TIME", help="also write it at this interval of model time")
    run.add_argument("--restore", type=Path, metavar="STATE", help="go on from a checkpoint")
    run.add_argument("--profile", action="store_true", help="show each worker's share, and where the time went")

    compile_ = command("compile", "files", "write and build a C project", "FILE")
    model_options(compile_)
    compile_.add_argument("--out", type=Path, metavar="DIR", help="default: build/<name>")
    compile_.add_argument("--emit-only", action="store_true", help="write without building")
    compile_.add_argument("--plain", action="store_true", help="write the short scalar C that a beginner would")

    explain = command("explain", "teach", "show how the equations become code", "FILE")
    explain.add_argument("--target", choices=_TARGETS, help="also show what this target adds")
    explain.add_argument("--plain", action="store_true", help="show the short scalar C, in place of the fast one")
    explain.add_argument("--html", type=Path, metavar="PAGE", help="write it as one page")
    settings(explain)

    converge = command("converge", "teach", "measure each method's error against the step size", "FILE")
    converge.add_argument("--method", action="append", default=[], help="repeatable; default: all that suit the model")
    converge.add_argument("--duration", metavar="TIME", help="default: 128 of the model's steps")
    converge.add_argument("--plot", "--out", type=Path, metavar="FIGURE", help="draw it, as .png, .pdf or .svg")
    settings(converge)

    check = command("check", "files", "report every error and warning in a model", "FILE")
    check.add_argument("--strict", action="store_true", help="fail on warnings too")
    check.add_argument("--format", choices=("text", "json"), default="text", help="json is for editors")
    command("import", "files", "turn a LEMS or NeuroML file into a .nd file", "FILE").add_argument(
        "--out", type=Path, metavar="DIR", default=Path(), help="default: this folder"
    )
    command("plot", "files", "draw a saved result", "RESULT").add_argument(
        "--out", type=Path, metavar="FIGURE", required=True
    )
    command("examples", "files", "list the examples, or copy one here").add_argument("name", nargs="?", metavar="NAME")
    command("doctor", "doctor", "say which compilers were found, and how to get what is missing")
    return parser


def main(arguments: list[str] | None = None) -> int:
    """Without `arguments`, this is the command itself."""
    if arguments is None:
        garbage.collect_rarely()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = _parser().parse_args(arguments)
    options.arguments = sys.argv[1:] if arguments is None else arguments
    try:
        if getattr(options, "arch", None) and options.target != Target.CUDA:
            raise WrongCall("--arch is for the target cuda")
        with showing_warnings():
            module = importlib.import_module(f"neurodsl.cli.{options.module}")
            status: int | None = getattr(module, f"{options.command}_command")(options)
            sys.stdout.flush()
            return status or 0
    except Error as error:
        complain(str(error) if ": error: " in str(error).partition("\n")[0] else f"error: {error}")
        return WRONG_CALL if isinstance(error, WrongCall) else FAILED
    except UserWarning as warning:  # as with PYTHONWARNINGS=error
        show_warning(str(warning))
        return FAILED
    except MemoryError:
        complain("error: out of memory")
        return FAILED
    except KeyboardInterrupt:
        complain("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # as in `neurodsl explain | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        complain(f"error: {error.filename or 'cannot write the output'}: {error.strerror}")
        return FAILED
