"""Prints the public surface of the anycone that it imports, one line for each name.

Each release's folder keeps this output as surface.txt.
"""

import contextlib
import enum
import importlib
import importlib.util
import inspect
import io
import re

MODULES = ["", "precision", "verification", "experiments", "formats", "cvxpy", "clarabel"]
MODULES += ["precision.dense", "precision.spectral", "cones.conformance"]
NAMED = {
    "precision.exact": ["rational"],
    "cones.base": ["BlockPattern", "Cone", "ConeBatch"],
}
"""Modules with no ``__all__`` that the manual names."""
COMMANDS = ["solve", "verify", "convert", "info", "sweep", "report"]


def parameters(function):
    """Positional ones in order, then the others; "=" marks a default and ":" a keyword."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    marks = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": ":"}
    return [
        marks.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else "=") for p in listed
    ]


def members(name, cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("anycone")]
    names = {n for base in own for n in [*vars(base), *vars(base).get("__annotations__", ())]}
    for member in sorted(n for n in names if not n.startswith("_")):
        value = getattr(cls, member, None)
        yield f"{name}.{member}", parameters(value) if inspect.isroutine(value) else []
    yield f"{name}[abstract]", sorted(getattr(cls, "__abstractmethods__", ()))
    if issubclass(cls, tuple):
        yield f"{name}[fields]", list(cls._fields)


def flags(command):
    from anycone.cli import main

    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"(?m)(?:^  |, )(--?[a-z][a-z-]*)", text.getvalue())))


def surface():
    from anycone.settings import Settings

    for path in [*MODULES, *NAMED]:
        if path == "cvxpy" and not importlib.util.find_spec("cvxpy"):
            continue
        module = importlib.import_module(f"anycone.{path}".rstrip("."))
        for short in NAMED.get(path) or module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            ours = str(getattr(value, "__module__", "")).startswith("anycone")
            called = ours and callable(value) and not isinstance(value, enum.EnumType)
            yield name, parameters(value) if called else []
            if ours and inspect.isclass(value):
                yield from members(name, value)
    yield from ((f"setting:{name}", []) for group in Settings() for name in group._fields)
    yield from ((f"{command}:{flag}", []) for command in COMMANDS for flag in flags(command))


if __name__ == "__main__":
    for name, words in surface():
        print(name, *words)
