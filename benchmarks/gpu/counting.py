"""Kernel launches and waits for the host, counted in a compiled program's text."""

import collections
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

_STEP = re.compile(r"^\s+(?:ROOT )?%?[\w.-]+ = (.*?) ([a-z][\w-]*)\(")
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}


class Counts(NamedTuple):
    """`launches` are by the elements that each writes. `scatters` add floats in no fixed order."""

    launches: collections.Counter[int]
    waits: float
    scatters: int

    @property
    def total(self) -> float:
        return sum(self.launches.values())

    @property
    def median_width(self) -> int:
        seen = 0.0
        for width in sorted(self.launches):
            if (seen := seen + self.launches[width]) >= self.total / 2:
                return width
        return 0


def counted(text: str, turns: Mapping[str, float]) -> Counts:
    """A loop of unknown length waits each time that it tests, and a branch once. The costlier side
    of a branch counts. A library call or a sort is one launch."""
    blocks = re.findall(r"^(ENTRY )?%?([\w.-]+) \(.*?\{\n(.*?)^\}", text, re.M | re.S)
    bodies = {name: body.splitlines() for _, name, body in blocks}

    def cost(name: str) -> tuple[collections.Counter[int], float]:
        launches, waits = collections.Counter[int](), 0.0

        def add(inner: tuple[collections.Counter[int], float], times: float) -> None:
            nonlocal waits
            launches.update({width: times * count for width, count in inner[0].items()})
            waits += times * inner[1]

        for line in bodies[name]:
            if not (step := _STEP.match(line)) or step[2] in _FREE or step[2].endswith("-done"):
                continue
            if step[2] == "while":
                body, test = (
                    re.search(rf"{key}=%?([\w.-]+)", line)[1] for key in ("body", "condition")
                )
                if known := re.search(r'known_trip_count":\{"n":"(\d+)', line):
                    add(cost(body), int(known[1]))
                    continue
                count = turns.get(re.findall(r"loop_\d+", line)[-1], 0)
                add(cost(body), count)
                add(cost(test), count + 1)
                waits += count + 1
            elif step[2] == "conditional":
                names = re.findall(
                    r"[\w.-]+", " ".join(re.findall(r"computations?=(\{.*?\}|\S+)", line))
                )
                add(max(map(cost, names), key=lambda side: sum(side[0].values())), 1)
                waits += 1
            elif step[2] == "call":
                add(cost(re.search(r"to_apply=%?([\w.-]+)", line)[1]), 1)
            else:
                shapes = re.findall(r"\w\[([\d,]*)\]", step[1])
                launches[max(math.prod(map(int, filter(None, s.split(",")))) for s in shapes)] += 1
        return launches, waits

    scatters = [
        line
        for line in text.splitlines()
        if re.search(r"= f\d+\S* scatter\(", line)
        and "unique_indices=true" not in line
        and any(" add(" in step for step in bodies[re.search(r"to_apply=%?([\w.-]+)", line)[1]])
    ]
    return Counts(*cost(next(name for entry, name, _ in blocks if entry)), len(scatters))
