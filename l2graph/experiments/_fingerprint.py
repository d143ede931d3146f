"""Cache keys that change with the data, the parameters and the code, and with nothing else.

Code is compared as syntax trees without docstrings. Within this package only the definitions that
a function or class can reach are followed, so editing one method keeps the cells of the others.
"""

import ast
import functools
import hashlib
import importlib.util
import inspect
import sys
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import joblib

from l2graph.experiments._workspace import PACKAGE

_Definition = tuple[str, str]  # A module and a name in it; "*" stands for all of its names.
_EVERYTHING = "*"


def fingerprint(value: Any) -> str:
    """Hash a value together with the code of every function, class and estimator in it."""
    return hashlib.sha256("\n".join(_describe(value, set())).encode()).hexdigest()[:32]


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    if value is None or isinstance(value, str | int | float):
        yield repr(value)
    elif isinstance(value, Mapping):
        yield from _describe(("mapping", *value.items()), seen)
    elif isinstance(value, list | tuple):
        yield f"{type(value).__name__} of {len(value)}"
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, functools.partial):
        yield from _describe((value.func, value.args, value.keywords), seen)
    elif inspect.ismethod(value):
        yield from _describe((value.__self__, value.__name__), seen)
    elif isinstance(value, ModuleType):
        yield _code_hash(PACKAGE, value.__name__, _EVERYTHING)
    elif callable(value) and hasattr(value, "__qualname__"):
        yield from _describe_code(inspect.unwrap(value), seen)
    else:
        # An estimator's attributes hold its parameters, any estimators among them, and its fit.
        state = vars(value) if hasattr(value, "get_params") else joblib.hash(value)
        yield from _describe((type(value), state), seen)


def _describe_code(code: Any, seen: set[int]) -> Iterator[str]:
    module = getattr(code, "__module__", None) or "builtins"
    yield f"{module}.{code.__qualname__}"
    if id(code) in seen:
        return
    seen.add(id(code))
    if isinstance(code, FunctionType):
        yield from _describe([cell.cell_contents for cell in code.__closure__ or ()], seen)
    if _is_ours(module) or _version(module):
        yield _code_hash(PACKAGE, module, code.__qualname__.partition(".")[0])
    elif isinstance(code, type):
        members = [member for member in vars(code).values() if isinstance(member, FunctionType)]
        yield from _describe((code.__bases__, members), seen)
    elif isinstance(code, FunctionType):
        yield from _describe_function(code, seen)


def _describe_function(function: FunctionType, seen: set[int]) -> Iterator[str]:
    """Describe a notebook's function: its source, and the globals that it reads."""
    try:
        tree = _parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, SyntaxError):
        raise ValueError(
            f"The source of {function.__qualname__} cannot be read, so its results cannot be "
            "cached. Define it with `def` in a notebook or a file."
        ) from None
    yield ast.dump(tree)
    yield from _describe((function.__defaults__, function.__kwdefaults__), seen)
    local = {*function.__code__.co_varnames, *function.__code__.co_cellvars}
    for inner in ast.walk(tree):  # Comprehensions and lambdas have variables of their own.
        if isinstance(inner, ast.comprehension):
            local |= _names(inner.target)
        elif isinstance(inner, ast.arg):
            local.add(inner.arg)
    for name in sorted((_names(tree) - local) & function.__globals__.keys()):
        yield from _describe((name, function.__globals__[name]), seen)
    for _, (module, name) in _imports(tree, ""):
        yield _code_hash(PACKAGE, module, name)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == PACKAGE.name


def _version(module: str) -> str:
    library = module.partition(".")[0]
    if library in sys.stdlib_module_names:
        return "standard library"
    return str(getattr(sys.modules.get(library), "__version__", ""))


@functools.cache
def _code_hash(package: Path, module: str, name: str) -> str:
    """Hash a definition in `package` and all that it reaches; a library counts by its version."""
    if module.partition(".")[0] != package.name:
        return f"{module} {_version(module)}"
    pending, reached, trees = [(module, name)], set(), set()
    while pending:
        definition = pending.pop()
        module, name = definition
        if definition in reached or module.partition(".")[0] != package.name:
            continue
        reached.add(definition)
        statements, imported = _index(package, module)
        if name == _EVERYTHING:
            pending += [(module, other) for other in (*statements, *imported)]
        elif name in imported:
            pending.append(imported[name])
            if not imported[name][0].startswith(package.name):
                trees.add(repr((name, imported[name])))
        elif name not in statements and _source(package, f"{module}.{name}"):
            pending.append((f"{module}.{name}", _EVERYTHING))
        for statement in (*statements.get(name, ()), *statements.get("", ())):
            trees.add(ast.dump(statement))
            pending += [(module, used) for used in _names(statement)]
            pending += [target for _, target in _imports(statement, _parent(package, module))]
    return hashlib.sha256("\n".join(sorted(trees)).encode()).hexdigest()


@functools.cache
def _index(package: Path, module: str) -> tuple[dict[str, list[ast.stmt]], dict[str, _Definition]]:
    """List the statements that define each name of a module ("" for none), and its imports."""
    statements: dict[str, list[ast.stmt]] = defaultdict(list)
    imported: dict[str, _Definition] = {}
    source = _source(package, module)
    for statement in _parse(source.read_text(encoding="utf-8")).body if source else ():
        if isinstance(statement, ast.Import | ast.ImportFrom):
            imported.update(_imports(statement, _parent(package, module)))
        elif isinstance(statement, ast.FunctionDef | ast.ClassDef):
            statements[statement.name].append(statement)
        else:
            for name in _names(statement, ast.Store) or {""}:
                statements[name].append(statement)
    return dict(statements), imported


def _source(package: Path, module: str) -> Path | None:
    path = package.parent.joinpath(*module.split("."))
    return next((p for p in (path / "__init__.py", path.with_suffix(".py")) if p.is_file()), None)


def _parent(package: Path, module: str) -> str:
    is_package = package.parent.joinpath(*module.split(".")).is_dir()
    return module if is_package else module.rpartition(".")[0]


def _imports(tree: ast.AST, parent: str) -> Iterator[tuple[str, _Definition]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield alias.asname or alias.name.partition(".")[0], (alias.name, _EVERYTHING)
        elif isinstance(node, ast.ImportFrom) and (parent or not node.level):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), parent)
            for alias in node.names:
                yield alias.asname or alias.name, (module, alias.name)


def _names(tree: ast.AST, context: type[ast.expr_context] = ast.expr_context) -> set[str]:
    return {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, context)}


def _parse(source: str) -> ast.Module:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef):
            node.body = node.body[1:] if ast.get_docstring(node) is not None else node.body
    return tree
