"""The files of ``checker``, joined into one script that needs only the standard library."""

from __future__ import annotations

import ast
from importlib.resources import files

from anycone.version import __version__

PACKAGE = "anycone.verification.checker"
PARTS = (
    "arithmetic",
    "statement",
    "boxes",
    "factors",
    "semidefinite",
    "membership",
    "bounds",
    "conclusion",
    "document",
    "program",
)
"""Each needs only those before it."""

_HEAD = '''#!/usr/bin/env python3
"""The proof checker of anycone {version}. It needs Python 3.9 or later, and nothing else.

    python3 -I -S check.py proof.json

A proof holds a conic problem and rational vectors, its witnesses. This program tests them in
exact arithmetic, and prints the bounds on the optimal value that follow. It solves nothing, and
takes no conclusion from the file. With -I -S it loads only the standard library; without them
it uses gmpy2 and NumPy, if they are installed, to save time.

To see why the bounds hold, read the part "statement" and then the part "bounds".
"""

from __future__ import annotations
'''


_OLD_PYTHON = '''
if sys.version_info < (3, 10):
    import builtins

    def zip(*parts, strict):
        """The zip of later Pythons."""
        parts = [list(part) for part in parts]
        if strict and len(set(map(len, parts))) > 1:
            raise ValueError("the lengths differ")
        return builtins.zip(*parts)'''


def checker_script() -> str:
    """The text of the script: the very code that ``verify`` runs, with its imports gathered."""
    plain: set[str] = set()
    named: dict[str, set[str]] = {}
    sections = []
    for part in PARTS:
        source = (files(PACKAGE) / f"{part}.py").read_text(encoding="utf-8")
        tree, lines, start = ast.parse(source), source.splitlines(), 0
        for node in tree.body:
            if isinstance(node, ast.Import):
                plain |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                named.setdefault(node.module or "", set()).update(a.name for a in node.names)
            elif node is not tree.body[0]:
                break
            start = node.end_lineno or 0
        about = [f"# {line}".rstrip() for line in (ast.get_docstring(tree) or "").splitlines()]
        title = f"# ---- {part} ".ljust(100, "-")
        sections.append("\n".join([title, *about, "", "\n".join(lines[start:]).strip()]))
    imports = [f"import {module}" for module in sorted(plain)] + [
        f"from {module} import {', '.join(sorted(names))}"
        for module, names in sorted(named.items())
        if not module.startswith((PACKAGE, "__future__"))
    ]
    head = "\n".join([_HEAD.format(version=__version__), *imports, _OLD_PYTHON])
    return "\n\n\n".join([head, *sections]) + "\n"
