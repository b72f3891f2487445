"""Builds the compiled modules: each .pyx file, and each .py file that has a .pxd file beside it.

PROXBUNDLE_BUILD=checked adds bounds checks, the kernels' invariants and the address sanitizer.
PROXBUNDLE_BUILD=plain leaves out the vector instructions, as other compilers do.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from Cython.Compiler import Errors, Options
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

KIND = os.environ.get("PROXBUNDLE_BUILD", "release")
IS_CHECKED = KIND == "checked"
CORES = os.cpu_count() or 1
# Cython's support for typed memoryviews is slow to compile, so a package has one copy of it.
SUPPORT = {"qp": "qp._views", "bundle": "qp._views", "oracles": "oracles._views"}

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": IS_CHECKED,
    "initializedcheck": IS_CHECKED,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
}
# A .py file keeps Python's rules for indices, and its annotations are for mypy alone.
PYTHON_DIRECTIVES = {
    "boundscheck": True,
    "wraparound": True,
    "nonecheck": True,
    "annotation_typing": False,
    "binding": False,
}

FLAGS = ["-g0", "-fno-math-errno", "-Wno-attributes", "-Wno-psabi"]
# Reordered sums let loops vectorize. The other fast-math flags would assume that no value is
# infinite, and bounds are.
KERNEL_FLAGS = ["-O3", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]
# Oracles round as they are written. Screening proves things about sums in a fixed order, and a
# fused multiply-add could round a TSPLIB distance the other way.
ORACLE_FLAGS = ["-O3", "-ffp-contract=off", "-fno-trapping-math"]
SANITIZER = ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"] * IS_CHECKED

NO_COMPILER = """
proxbundle needs a C compiler and Python's headers to build from source, but a trial failed.
  Debian, Ubuntu:  sudo apt install gcc python3-dev
  macOS:           xcode-select --install
  Windows:         install Microsoft's C++ Build Tools
A wheel needs neither.
"""


class Build(build_ext):
    """Builds in parallel, and only what has changed since the last build of this kind."""

    def finalize_options(self):
        if self.editable_mode or self.inplace:
            self.build_lib, self.build_temp = f"build/{KIND}/lib", f"build/{KIND}/temp"
        self.parallel = self.parallel or CORES
        super().finalize_options()

    def build_extensions(self):
        self.require_compiler()
        if self.compiler.compiler_type == "msvc":
            for extension in self.extensions:
                extension.extra_compile_args = extension.extra_link_args = []
        super().build_extensions()

    def require_compiler(self):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "trial.c").write_text("#include <Python.h>\n")
            try:
                self.compiler.compile([str(Path(folder, "trial.c"))], output_dir=folder)
            except (CCompilerError, ExecError, PlatformError, OSError):
                raise SystemExit(NO_COMPILER) from None


def extension(name, source, flags):
    macros = {"NPY_NO_DEPRECATED_API": "NPY_1_7_API_VERSION", "PROXBUNDLE_CHECKED": int(IS_CHECKED)}
    macros |= {"PROXBUNDLE_PLAIN": 1} if KIND == "plain" else {}
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=["include", np.get_include()],
        depends=["include/lanes.h"],
        define_macros=[(key, str(value)) for key, value in macros.items()],
        extra_compile_args=FLAGS + flags + SANITIZER,
        extra_link_args=SANITIZER,
    )


def translated(package, pattern, flags, directives):
    """The extensions of a package's sources, with their C files brought up to date."""
    sources = sorted(Path(package).rglob(pattern))
    sources = [
        path for path in sources if path.suffix == ".pyx" or path.with_suffix(".pxd").exists()
    ]
    extensions = [extension(".".join(s.with_suffix("").parts), s, flags) for s in sources]
    support = SUPPORT[package]
    if support.startswith(package) and pattern == "*.pyx":
        extensions.append(extension(support, Path(f"{support.replace('.', '/')}.c"), ["-O1"]))
    return cythonize(
        extensions,
        build_dir=f"build/{KIND}/c",
        compiler_directives=DIRECTIVES | directives,
        include_path=[".", "include"],
        nthreads=CORES if os.name == "posix" else 0,
        quiet=True,
        shared_utility_qualified_name=support,
    )


def remove_orphans(extensions):
    """A module that is no longer compiled would shadow its source."""
    names = {extension.name for extension in extensions}
    for package in SUPPORT:
        for path in [*Path(package).rglob("*.so"), *Path(package).rglob("*.pyd")]:
            if ".".join([*path.parent.parts, path.name.partition(".")[0]]) not in names:
                path.unlink()


if __name__ == "__main__":
    Options.fast_fail, Errors.LEVEL = True, 3  # it would warn of each annotation that it ignores
    modules = []
    for package in SUPPORT:
        flags = ORACLE_FLAGS if package == "oracles" else KERNEL_FLAGS
        modules += translated(package, "*.pyx", flags, {})
        modules += translated(package, "*.py", ["-O1"], PYTHON_DIRECTIVES)
    remove_orphans(modules)
    setup(ext_modules=modules, cmdclass={"build_ext": Build})
