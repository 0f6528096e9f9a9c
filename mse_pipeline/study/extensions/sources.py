"""Python source files: whose they are, what they import, and their hashes."""

import ast
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mse_pipeline.errors import InputError
from mse_pipeline.inputs import read_text

OWN_PACKAGES = ("mse_pipeline", "operating_models", "management_procedures")
# These cannot be imported twice, even where they are a developer's own copies.
LIBRARIES = {
    *("flows", *OWN_PACKAGES, *sys.stdlib_module_names),
    *("numpy", "numba", "scipy", "pandas", "xarray", "pydantic", "dask", "distributed", "jax"),
}
_SYSTEM = ("/usr/share", sysconfig.get_path("stdlib"))


def code_digest() -> str:
    """The hash of this package's own source, as it is on disk."""
    root = Path(__file__).parents[3]
    digest = hashlib.sha256()
    for package in OWN_PACKAGES:
        for file in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_text("utf-8").encode())
    return digest.hexdigest()


CODE_AT_IMPORT = code_digest()


class ModuleSource(NamedTuple):
    """The text of a module's file, as it was when it was read."""

    file: Path
    text: str

    @classmethod
    def read(cls, file: Path) -> "ModuleSource":
        return cls(file, read_text(file))

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()

    def nodes(self) -> Iterator[ast.AST]:
        """Its syntax, without the part that runs only when the file is a script."""
        try:
            tree = ast.parse(self.text)
        except SyntaxError as error:
            raise InputError(f"{self.file}: line {error.lineno}: {error.msg}") from None
        except (RecursionError, MemoryError):
            raise InputError(f"{self.file}: is nested too deeply for Python") from None
        for statement in tree.body:
            test = ast.unparse(statement.test) if isinstance(statement, ast.If) else ""
            if test != "__name__ == '__main__'":
                yield from ast.walk(statement)

    def constants(self) -> list[object]:
        """The numbers and strings that are written in it."""
        return [node.value for node in self.nodes() if isinstance(node, ast.Constant)]

    def imports(self, module: str) -> Iterator[str]:
        """All that it may import, if its own name is `module`.

        >>> list(ModuleSource(Path("a/x.py"), "from .b import c").imports("a.x"))
        ['a', 'a.b', 'a.b.c']
        """
        package = module.split(".")
        if self.file.stem != "__init__":
            package.pop()
        for node in self.nodes():
            yield from imported_names(node, package)


def imported_names(node: ast.AST, package: Sequence[str] = ()) -> Iterator[str]:
    """The modules that one statement in `package` may import, each after its parents."""
    match node:
        case ast.Import(aliases):
            paths = [alias.name.split(".") for alias in aliases]
        case ast.ImportFrom(module, aliases, level):
            above = package[: len(package) + 1 - level] if level else ()
            inner = module.split(".") if module else ()
            paths = [[*above, *inner, alias.name] for alias in aliases]
        case _:
            return
    for parts in paths:
        for depth in range(1, len(parts) + 1):
            yield ".".join(parts[:depth])


def module_file(module: str, folder: Path) -> Path | None:
    """The source file of a module that is imported from `folder`, if it has one."""
    stem = folder.joinpath(*module.split("."))
    for file in (stem / "__init__.py", Path(f"{stem}.py")):
        if file.is_file():
            return file
    return None


def is_library(file: Path, module: str) -> bool:
    """Whether a module came with the system, or was put in place by an installer."""
    return (
        module.partition(".")[0] in LIBRARIES
        or not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
        or any(map(file.is_relative_to, _SYSTEM))
        or any(import_root(file, module).glob("*.dist-info/INSTALLER"))
    )


def is_users(module: str | None) -> bool:
    """Whether an imported module is a notebook, a script, or other source that is not installed."""
    if module == "__main__" or module not in sys.modules:
        return True
    members = getattr(sys.modules[module], "__dict__", {})
    file = members.get("__file__") or ""
    if not file and members.get("__path__"):  # a folder with no __init__.py
        file = f"{next(iter(members['__path__']))}/__init__.py"
    return file.endswith(".py") and not is_library(Path(file), module)


def import_root(file: Path, module: str) -> Path:
    """The folder from which a module's file is imported.

    >>> import_root(Path("/src/a/b/__init__.py"), "a.b").as_posix()
    '/src'
    """
    depth = module.count(".") + (file.stem == "__init__")
    return file.parents[min(depth, len(file.parents) - 1)]
