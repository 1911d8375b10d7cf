"""Which measures are worked out together. A command checks its choice before JAX starts."""

from collections.abc import Iterable

from jaxcredit.errors import InputError

GROUPS = {
    "pv": (),
    "cs01": ("hazard_delta", "cds_hedge", "index_hedge", "index_delta", "quote01", "index01"),
    "spread_gamma": (),
    "correlation_delta": ("model_delta",),
    "recovery01": (),
    "ir01": ("rate01",),
    "vega": (),
    "theta": ("carry",),
    "jump_to_default": (),
}
_GROUP_OF = {name: group for group, others in GROUPS.items() for name in (group, *others)}
_GROUP_OF |= {"gamma": "spread_gamma", "jtd": "jump_to_default"}


def chosen_groups(measures: Iterable[str] | str | None) -> frozenset[str]:
    """Those that hold `measures`, each of which may list several with commas; by default all."""
    if measures is None:
        return frozenset(GROUPS)
    listed = measures if isinstance(measures, str) else ",".join(map(str, measures))
    names = [name.strip().lower().replace("-", "_") for name in listed.split(",")]
    for name in (name for name in names if name not in _GROUP_OF):
        raise InputError(f"there is no measure {name!r}; choose from {', '.join(GROUPS)}")
    return frozenset({"pv", *map(_GROUP_OF.__getitem__, names)})
