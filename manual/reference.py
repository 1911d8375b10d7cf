"""A hook for mkdocs that fills the reference pages with every exported name.

A page lists the modules that it covers in a comment. A name goes to the longest match.
"""

import ast
import re
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
_COVERS = re.compile(r"<!-- covers:(.*?)-->", re.S)
# Built-in models and trades document what an engine asks of them only in their base classes.
_HOOKS_ONLY = ("jaxcredit.models", "jaxcredit.products", "jaxcredit.engines")
_FOR_USERS = "^(from_loadings|mapped_from|intensities|with_forward|kendall_tau|spearman_rho|tail_)"


def exported() -> list[str]:
    """The full paths of the public names, read without importing JAX."""
    files = (ROOT / package / "_api.py" for package in ("jaxcredit", "calibration"))
    nodes = (node for file in files for node in ast.parse(file.read_text("utf-8")).body)
    imports = (node for node in nodes if isinstance(node, ast.ImportFrom))
    return [f"{node.module}.{alias.name}" for node in imports for alias in node.names]


def homes() -> dict[str, str]:
    """From each public name's path to the module that a page covers it under."""
    pages = (file.read_text("utf-8") for file in (ROOT / "docs/reference").glob("*.md"))
    every = [prefix for text in pages for prefix in _COVERS.findall(text)[0].split()]
    return {path: _home(path, every) for path in exported()}


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if not (covered := _COVERS.search(markdown)):
        return markdown
    found, bases = homes(), page.file.name == "extending"
    paths = [path for prefix in covered[1].split() for path in found if found[path] == prefix]
    return markdown.replace(covered[0], "\n".join(_entry(path, bases) for path in paths))


def _home(path: str, prefixes: list[str]) -> str:
    if not (matches := [prefix for prefix in prefixes if f"{path}.".startswith(f"{prefix}.")]):
        raise ValueError(f"no page in docs/reference covers {path}")
    return max(matches, key=len)


def _entry(path: str, bases: bool) -> str:
    if bases or not path.startswith(_HOOKS_ONLY) or path.endswith(".Schedule"):
        return f"::: {path}\n"
    return f"::: {path}\n    options:\n      filters: ['{_FOR_USERS}']\n"
