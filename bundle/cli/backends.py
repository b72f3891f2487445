"""List the backends for the master problem, with their capabilities."""

import argparse

from qp import registry


def declare(parser: argparse.ArgumentParser) -> None:
    """This command has no arguments."""


def run(arguments: argparse.Namespace) -> int:
    names = registry.names()
    width = max(map(len, names)) + 2
    for name in names:
        print(f"{name:<{width}}{_describe(name)}")
    return 0


def _describe(name: str) -> str:
    try:
        backend = registry.load(name)(2)
    except Exception as error:  # a plug-in may raise anything, and must not hide the others
        return f"unusable: {error}"
    words = ", ".join(("cuts", *registry.capabilities(backend)))
    accuracy = getattr(backend, "accuracy", None)
    return f"{words} (accuracy {accuracy:g})" if accuracy else words
