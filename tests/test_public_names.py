"""What is public stays. After an addition, run this file to rewrite the list."""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import typer

import calibration
import jaxcredit
from jaxcredit.cli.main import program

PINNED = Path(__file__).with_name("public_names.txt")
MODEL_METHODS = ("kendall_tau", "spearman_rho", "tail_dependence", "intensities", "mapped_from")
# What a user's own subclass gives.
HOOKS = {
    "Model": ("sampler", "thresholds", "default_times", "states", "without_factor_form", "rules"),
    "Copula": ("from_exponential", "to_exponential", "given_common"),
    "Trade": ("legs", "figures", "rules", "is_basket"),
    "PoolSwap": ("outstanding", "writedown"),
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return str(inspect.Signature(bare))


def describe(name, value):
    if not inspect.isclass(value):
        yield name + signature(value)
    elif issubclass(value, tuple):  # whose inherited members differ between Pythons
        yield from (f"{name}.{field}" for field in value.__annotations__)
    elif issubclass(value, Exception):
        yield f"{name} is a {value.__base__.__name__}"
    else:
        yield name + signature(value.__init__)
        fields = (
            [f.name for f in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        )
        yield from (f"{name}.{field}" for field in fields if not field.startswith("_"))
        plays_a_role = issubclass(value, (jaxcredit.Model, jaxcredit.Trade, jaxcredit.Engine))
        for key, member in inspect.getmembers(value):
            for_users = inspect.ismethod(member) or key in MODEL_METHODS or not plays_a_role
            for_users |= key in HOOKS.get(value.__name__, ())
            if for_users and not key.startswith("_") and key not in fields:
                yield f"{name}.{key}{signature(member) if callable(member) else ''}"


def public_lines():
    for package in (jaxcredit, calibration):
        for name in sorted(package.__all__):
            yield from describe(f"{package.__name__}.{name}", getattr(package, name))
    for name, command in sorted(typer.main.get_command(program()).commands.items()):
        yield from (f"jaxcredit {name} {parameter.opts[0]}" for parameter in command.params)


def extends(line, earlier):
    """Whether a signature is an earlier one with more optional arguments at its end."""
    added = line.removeprefix(earlier.removesuffix(")"))
    return earlier.endswith(")") and bool(re.fullmatch(r"(, \*|, \w+=[^,]+)+\)", added))


def with_earlier_signatures(lines):
    pinned = PINNED.read_text().splitlines()
    for line in lines:
        yield from (earlier for earlier in pinned if extends(line, earlier))
        yield line


def test_public_names_and_signatures_are_as_pinned():
    assert list(with_earlier_signatures(public_lines())) == PINNED.read_text().splitlines()


def test_pricing_loads_no_file_or_plotting_library():
    heavy = {"polars", "pydantic", "typer", "rich", "matplotlib", "xlsxwriter", "fastexcel"}
    code = f"import sys, jaxcredit; jaxcredit.price; assert not {heavy} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


if __name__ == "__main__":
    PINNED.write_text("".join(line + "\n" for line in with_earlier_signatures(public_lines())))
