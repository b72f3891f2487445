"""Write a problem's whole model as an MPS file, for any other solver."""

import argparse
import sys

import oracles
from bundle.cli import output, paths, solve
from bundle.cli.delivery import say
from bundle.cli.report import format_rows
from oracles.whole.mps import lines


def declare(parser: argparse.ArgumentParser) -> None:
    solve.declare_problem(parser)
    parser.add_argument("target", metavar="OUT.mps", help="the file to write")


def run(arguments: argparse.Namespace) -> int:
    name = arguments.target
    if not name.lower().endswith(".mps"):
        raise ValueError(f"export {name}: the name must end in .mps")
    paths.check(arguments.file, arguments.dec, {"export": name})
    model = oracles.whole_model(solve.read_problem(arguments))
    try:
        text = {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
        with output.replacing_file(name, "x", **text) as file:
            file.writelines(lines(model))
    except OSError as error:
        raise paths.write_error("export", name, error) from None
    say(format_rows({"model": model.description, "written to": name}), sys.stdout)
    return 0
