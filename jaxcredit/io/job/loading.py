"""Reading a job file, and saying in its own words what is wrong with it."""

import codecs
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, Tag, TypeAdapter, ValidationError

from jaxcredit.errors import InputError
from jaxcredit.io.job.sections import BACKSLASH_HINT
from jaxcredit.labels import did_you_mean

JOB_VERSION = 1

_ADAPTERS: dict[int, tuple[Any, TypeAdapter[Any]]] = {}
_LARGEST_JOB = 64 << 20

Spec = TypeVar("Spec")


@dataclass(frozen=True)
class Job(Generic[Spec]):
    """A checked job, its text, and every file that it reads, itself first."""

    spec: Spec
    path: Path
    text: str
    inputs: list[Path]


def load_job(path: Path, schema: type[Spec]) -> Job[Spec]:
    text = read_text(path, "job file")
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_path_hint(error, text)}") from None
    require_version(content, JOB_VERSION, path)
    inputs = [path]
    spec = validate(schema, content, str(path), {"folder": path.parent, "inputs": inputs})
    return Job(spec, path, text, inputs)


def _path_hint(error: Exception, text: str) -> str:
    number = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1 if number else -1]
    return f"; {BACKSLASH_HINT}" if "\\" in line else ""


def read_text(path: Path, what: str) -> str:
    try:
        if path.stat().st_size > _LARGEST_JOB:
            raise InputError(f"{path}: a {what} may have at most {_LARGEST_JOB >> 20} MB")
        data = path.read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save the {what} as UTF-8") from None


def require_version(content: Mapping[str, Any], latest: int, path: Path) -> None:
    version = content.get("version")
    if version is None:
        raise InputError(f"{path}: version is missing; start the file with version = {latest}")
    if type(version) is not int or not 1 <= version <= latest:
        raise InputError(
            f"{path}: version is {version!r}, but this jaxcredit reads version {latest}"
        )


def validate(schema: Any, content: Any, place: str, context: dict[str, Any] | None = None) -> Any:
    """`content` as `schema`, which is a section or a union of them."""
    try:
        return _adapter(schema).validate_python(content, context=context)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the better clue.
        faults = error.errors()
        fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
        raise InputError(f"{place}: {_describe(fault, content, schema)}") from None


def _adapter(schema: Any) -> TypeAdapter[Any]:
    """Kept, since a table has thousands of rows to check. A union may not be hashable."""
    if id(schema) not in _ADAPTERS:
        _ADAPTERS[id(schema)] = schema, TypeAdapter(schema)
    return _ADAPTERS[id(schema)][1]


def _describe(fault: Any, content: Any, schema: Any) -> str:
    kind, context = fault["type"], fault.get("ctx", {})
    steps = _route(fault["loc"], content, kind == "missing")
    if kind == "extra_forbidden":
        key = steps.pop()
        known = list(_section_at(schema, fault["loc"][:-1]).model_fields)
        hint = did_you_mean(key.lower(), known, 0.7) or f"; the keys are {', '.join(known)}"
        return ": ".join([*_joined(steps), f"unknown key {key!r}{hint}"])
    if kind == "union_tag_invalid":
        cause = f"type is {context['tag']!r}, but must be one of {context['expected_tags']}"
        return ": ".join([*_joined(steps), cause])
    if kind == "union_tag_not_found":
        return ": ".join([*_joined(steps), "type is missing"])
    if kind == "missing":
        cause = "is missing"
    elif kind == "value_error":
        cause = str(context["error"])
    else:
        rule = fault["msg"].replace("Input should", "must").replace("valid dictionary", "table")
        cause = f"is {fault['input']!r:.60}, but {rule[0].lower()}{rule[1:]}"
    if steps and cause.startswith("is "):
        cause = f"{steps.pop()} {cause}"
    return ": ".join([*_joined(steps), cause])


def _joined(steps: list[str]) -> list[str]:
    return [".".join(steps)] if steps else []


def _route(location: tuple[Any, ...], content: Any, missing: bool) -> list[str]:
    """The keys that lead to a fault, without the steps of unions."""
    steps: list[str] = []
    for depth, step in enumerate(location):
        if isinstance(content, dict) and (
            step in content or (missing and depth == len(location) - 1)
        ):
            content = content.get(step)
            steps.append(str(step))
        elif isinstance(content, list) and isinstance(step, int) and steps:
            content = content[step]
            label = content.get("id") if isinstance(content, dict) else None
            steps[-1] += f"[{step + 1 if label is None else repr(label)}]"
    return steps


def _section_at(schema: Any, location: Sequence[Any]) -> type[BaseModel]:
    """The kind of section that a fault's location leads to. Its steps are keys, positions in a
    list, names in a table, and the tags that pick a member of a union."""
    choices = list(_sections(schema))
    for step in location:
        if picked := [(tags, model) for tags, model in choices if step in tags]:
            choices = [(tags - {step}, model) for tags, model in picked]
        elif fields := [m.model_fields[step] for _, m in choices if step in m.model_fields]:
            choices = list(_sections(fields[0].annotation)) or choices
    return choices[0][1]


def _sections(
    annotation: Any, tags: frozenset[str] = frozenset()
) -> Iterator[tuple[frozenset[str], type[BaseModel]]]:
    """Each section that a type allows, with the tags and the `type` that pick it."""
    arguments = typing.get_args(annotation)
    tags |= {argument.tag for argument in arguments if isinstance(argument, Tag)}
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        kind = annotation.model_fields.get("type")
        yield tags | set(typing.get_args(kind and kind.annotation)), annotation
    for argument in arguments:
        yield from _sections(argument, tags)
