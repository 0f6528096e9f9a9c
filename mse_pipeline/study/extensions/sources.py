"""What source code imports and which files it names, found without running it."""

import ast
import functools
import hashlib
import re
import sys
import sysconfig
import time
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import ModuleSpec, all_suffixes
from pathlib import Path

OWN_PACKAGES = ("mse_pipeline", "operating_models", "management_procedures")
DATA = re.compile(
    r".*\.(csv|tsv|txt|dat|json|toml|ya?ml|ini|np[yz]|nc|h5|hdf5|parquet|feather|xlsx?|mat|pkl|"
    r"pickle|rds|rdata|db|sqlite|gz)",
    re.IGNORECASE,
)
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/share", sysconfig.get_path("stdlib"))
# These cannot be imported twice, even where they are a developer's own copies.
_LIBRARIES = {
    *("__main__", "flows", *OWN_PACKAGES, *sys.stdlib_module_names),
    *("numpy", "numba", "scipy", "pandas", "xarray", "pydantic", "dask", "distributed", "jax"),
}


def code_digest() -> str:
    """Of our own source, as it is on disk."""
    root = next(each for each in Path(__file__).parents if each.name == OWN_PACKAGES[0]).parent
    files = [
        f for name in OWN_PACKAGES for f in sorted((root / name).rglob("*.py"), key=Path.as_posix)
    ]
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()


CODE_AT_IMPORT = code_digest()


def source_digest(source: bytes) -> str:
    return hashlib.sha256(re.sub(rb"\r\n?", b"\n", source)).hexdigest()


def file_digest(file: Path) -> str | None:
    """None if there is no such file. It is read again only if it may have changed."""
    try:
        about = file.stat()
        # Two writes within one tick of a disk's clock leave the same times.
        settled = time.time() - max(about.st_mtime, about.st_ctime) > 2
        digest = _file_digest if settled else _file_digest.__wrapped__
        return digest(file, (about.st_ino, about.st_size, about.st_mtime_ns, about.st_ctime_ns))
    except OSError:
        return None


@functools.lru_cache(4096)
def _file_digest(file: Path, stamp: object) -> str:
    with file.open("rb") as opened:
        if file.suffix == ".py":
            return source_digest(opened.read())
        return hashlib.file_digest(opened, "sha256").hexdigest()


def imports(tree: ast.AST, package: Sequence[str]) -> Iterator[str]:
    """Every module that may be imported, with the packages above it.

    >>> list(imports(ast.parse("from .b import c"), ["a"]))
    ['a', 'a.b', 'a.b.c']
    """
    for node in ast.walk(tree):
        match node:
            case ast.Import(names):
                found = [alias.name.split(".") for alias in names]
            case ast.ImportFrom(module, names, level):
                base = package[: len(package) + 1 - level] if level else ()
                found = [[*base, *(module.split(".") if module else ()), a.name] for a in names]
            case ast.Call(call, [ast.Constant(str(name)), *_]) if ast.unparse(call).endswith(
                ("import_module", "__import__")
            ):
                found = [name.split(".")] if all(name.split(".")) else []
            case _:
                continue
        for parts in found:
            yield from (".".join(parts[:depth]) for depth in range(1, len(parts) + 1))


def named_files(values: Iterable[object], folder: Path) -> Iterator[Path]:
    """The data files that these constants or parameters name, from a folder or the current one."""
    texts = {v for v in values if isinstance(v, str) and re.fullmatch(r"[^\n\0]{1,250}", v)}
    names = sorted(filter(DATA.fullmatch, texts))
    inner = (folder / text for text in texts if text.strip("./\\"))
    for base in (Path.cwd(), folder, *(each for each in inner if names and _is(each, "dir"))):
        yield from (base / name for name in names if _is(base / name, "file"))


def _is(path: Path, kind: str) -> bool:
    try:
        return path.is_dir() if kind == "dir" else path.is_file()
    except OSError:  # any text may be tried as a path
        return False


def ordinary_spec(name: str, path: Sequence[str] | None = None) -> ModuleSpec | None:
    """As Python would find a module, were it not imported yet."""
    finders = (f for f in sys.meta_path if not type(f).__module__.startswith(OWN_PACKAGES))
    specs = (each.find_spec(name, path) for each in finders if hasattr(each, "find_spec"))
    return next(filter(None, specs), None)


def module_file(name: str) -> Path | None:
    """Where a module is, with nothing imported to find out."""
    top, *inner = name.split(".")
    if top in _LIBRARIES or (spec := ordinary_spec(top)) is None:
        return None
    files = [Path(spec.origin)] if spec.origin and not inner else []
    for folder in (inner and spec.submodule_search_locations) or ():
        stem = Path(folder, *inner)
        files += [stem / "__init__.py", *(Path(f"{stem}{end}") for end in all_suffixes())]
    return next((file.absolute() for file in files if file.is_file()), None)


def is_library(file: Path, module: str = "") -> bool:
    """Whether a file came with the system, or was put in place by an installer."""
    return (
        module.partition(".")[0] in _LIBRARIES
        or not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
        or any(map(file.is_relative_to, _SYSTEM))
        or bool(module and any(import_root(file, module).glob("*.dist-info/INSTALLER")))
    )


def import_root(file: Path, module: str) -> Path:
    """
    >>> import_root(Path("/src/a/b/__init__.py"), "a.b").as_posix()
    '/src'
    """
    return file.parents[min(module.count(".") + (file.stem == "__init__"), len(file.parents) - 1)]
