"""What a scenario changes."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from jaxcredit.errors import InputError, located
from jaxcredit.frames import Frame
from jaxcredit.numerics import checks

BASE = "base"

_RANGES = {
    "spread_scale": (0.0, 1e3),
    "spread_shift": (-2.0, 2.0),
    "correlation": (0.0, 1.0),
    "correlation_shift": (-1.0, 1.0),
    "recovery": (0.0, 1.0),
    "recovery_shift": (-1.0, 1.0),
    "rate_shift": (-0.5, 0.5),
    "default_recovery": (0.0, 1.0),
    "volatility": (0.0, 4.0),
    "volatility_scale": (0.0, 100.0),
    "volatility_shift": (-4.0, 4.0),
}


@dataclass(frozen=True)
class Scenario:
    """An instant move of the market, in decimals. Hazard curves are refitted to their par spreads.

    Args:
        name: its label in results.
        spread_scale: each par spread becomes `spread * spread_scale + spread_shift`.
        spread_shift: see that.
        correlation: what to set every pairwise correlation to.
        correlation_shift: or what to add to each.
        recovery: what to set the recovery of each name that has not defaulted to.
        recovery_shift: or what to add to each.
        rate_shift: added to every continuously compounded forward rate.
        names: the names whose spreads and recoveries move; by default all.
        defaults: the names that default now, in every pool that has them.
        default_recovery: what those recover; by default, their recovery in this scenario.
        volatility: what to set every option's to.
        volatility_scale: or each becomes `volatility * volatility_scale + volatility_shift`.
        volatility_shift: see that.

    Examples:
        >>> import jaxcredit as jc
        >>> crisis = jc.Scenario("crisis", spread_scale=2, correlation_shift=0.2)
        >>> [one.name for one in jc.Scenario.sweep(correlation=[0.2, 0.4])]
        ['correlation=0.2', 'correlation=0.4']
    """

    name: str
    _: KW_ONLY
    spread_scale: float = 1.0
    spread_shift: float = 0.0
    correlation: float | None = None
    correlation_shift: float = 0.0
    recovery: float | None = None
    recovery_shift: float = 0.0
    rate_shift: float = 0.0
    names: Sequence[str] | None = None
    defaults: Sequence[str] = ()
    default_recovery: float | None = None
    volatility: float | None = None
    volatility_scale: float = 1.0
    volatility_shift: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"a scenario's first argument is its name, not {self.name!r}")
        with located(f"scenario {self.name!r}"):
            for key, (low, high) in _RANGES.items():
                if (value := getattr(self, key)) is not getattr(Scenario, key):
                    object.__setattr__(self, key, _within(value, key, low, high))
            object.__setattr__(self, "defaults", _labels(self.defaults, "defaults"))
            if self.names is not None:
                object.__setattr__(self, "names", _labels(self.names, "names"))
                if not self.names:
                    raise InputError("names is empty; leave it out to move every name")
            for key in ("correlation", "recovery"):
                if getattr(self, key) is not None and getattr(self, f"{key}_shift"):
                    raise InputError(f"give {key} or {key}_shift, but not both")
            if self.volatility is not None and (
                self.volatility_shift or self.volatility_scale != 1
            ):
                raise InputError("give volatility, or a scale and a shift of it, but not both")
            if self.default_recovery is not None and not self.defaults:
                raise InputError("default_recovery goes with defaults")

    @classmethod
    def sweep(cls, name: str = "", **moves: Any) -> list[Self]:
        """A scenario for each combination of some numbers.

        Args:
            name: the start of each one's name.
            **moves: the keywords of `Scenario`. Numbers that are given as lists are swept.
        """
        swept = {key: value for key, value in moves.items() if key in _RANGES and np.ndim(value)}
        swept = {key: checks.host_or_traced(value, key, [1]) for key, value in swept.items()}
        points = (dict(zip(swept, p, strict=True)) for p in itertools.product(*swept.values()))
        return [
            cls(" ".join([name, *(f"{k}={v:.10g}" for k, v in p.items())]).strip(), **moves | p)
            for p in points
        ]

    @property
    def refits(self) -> bool:
        """Whether hazard rates change."""
        return self.spread_scale != 1 or self.spread_shift != 0 or self._moves_terms

    @property
    def _moves_terms(self) -> bool:
        """Whether it moves the rates or recoveries that quotes are fitted at."""
        return bool(self.recovery_shift or self.rate_shift) or self.recovery is not None

    @property
    def volatility_move(self) -> tuple[float, float]:
        """What volatilities are multiplied by, and what is then added."""
        if self.volatility is not None:
            return 0.0, self.volatility
        return self.volatility_scale, self.volatility_shift

    @property
    def moves_model(self) -> bool:
        return self.correlation is not None or self.correlation_shift != 0


Scenarios = Scenario | Mapping[str, object] | Iterable[Scenario | Mapping[str, object]] | Frame
"""One or many, each a `Scenario` or a row of its keywords."""


def with_base(scenarios: Any) -> list[Scenario]:
    """The unmoved market, then scenarios or rows of their keywords, whose names must differ."""
    if hasattr(scenarios, "to_dict"):
        scenarios = _frame_rows(scenarios)
    if isinstance(scenarios, Scenario | Mapping):
        scenarios = [scenarios]
    if not isinstance(scenarios, Iterable):
        raise InputError(f"scenarios must be a list or a table, not {type(scenarios).__name__}")
    found = {BASE: Scenario(BASE)}
    for scenario in map(_as_scenario, scenarios):
        if scenario.name in found and scenario != Scenario(BASE):
            earlier = "the unmoved market" if scenario.name == BASE else "an earlier scenario"
            raise InputError(f"scenario {scenario.name!r}: {earlier} has the same name")
        found[scenario.name] = scenario
    return list(found.values())


def _frame_rows(frame: Any) -> list[dict[str, Any]]:
    """The rows of a polars or pandas table, without their blanks."""
    rows = frame.to_dicts() if hasattr(frame, "to_dicts") else frame.to_dict("records")
    return [
        {k: v for k, v in row.items() if not (v is None or (isinstance(v, float) and np.isnan(v)))}
        for row in rows
    ]


def _as_scenario(supplied: Any) -> Scenario:
    if isinstance(supplied, Scenario):
        return supplied
    if not isinstance(supplied, Mapping):
        raise InputError(f"a scenario must be a Scenario or a row, not {type(supplied).__name__}")
    keys = ["name", "names", "defaults", *_RANGES]
    for key in supplied:
        checks.one_of(key, "a scenario's key", keys)
    checks.required(supplied.get("name"), "a scenario's name")
    return Scenario(**supplied)


def _within(value: Any, key: str, low: float, high: float) -> float:
    number = float(checks.host_or_traced(value, key, [0]))
    if not low <= number <= high:
        raise InputError(f"{key} is {number:g}, but must be a decimal from {low:g} to {high:g}")
    return number


def _labels(supplied: Any, key: str) -> tuple[str, ...]:
    labels = (
        (supplied,)
        if isinstance(supplied, str) or not isinstance(supplied, Iterable)
        else tuple(supplied)
    )
    if isinstance(supplied, Mapping) or not all(isinstance(label, str) for label in labels):
        raise InputError(f"{key} must be a list of names in a pool, not {supplied!r}")
    return labels
