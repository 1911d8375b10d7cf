"""An option's entry, checked against the job's pools and surfaces. Nothing here starts JAX."""

from collections.abc import Mapping
from typing import Any

from jaxcredit.errors import InputError
from jaxcredit.io.job.option_specs import IndexOptionSection, OptionSection
from jaxcredit.io.job.schema import PoolSection
from jaxcredit.io.job.sections import chosen_section
from jaxcredit.io.job.surface_table import SurfaceTable
from jaxcredit.io.tables import PoolTable
from jaxcredit.io.tables.cells import listed
from jaxcredit.io.tables.pool_table import position, usual_recovery
from jaxcredit.io.tables.readings import note, warn

MAIN_SURFACE = "surface"
"""The name of the `[surface]` section among any `[surfaces.NAME]`."""


def with_surface(spec: OptionSection, surfaces: Mapping[str, SurfaceTable]) -> OptionSection:
    """With the name of the surface that it takes, if it has no volatility or premium of its own."""
    if spec.volatility is not None or spec.premium_bp is not None:
        return spec
    if not surfaces:
        raise InputError("give a volatility or a premium_bp, or give the job a [surface]")
    name = chosen_section(MAIN_SURFACE, spec.surface, surfaces)
    table = surfaces[name]
    if spec.strike[0] != table.strike_key:
        raise InputError(f"it has a {spec.strike[0]}, but {table.source} has {table.strike_key}")
    if table.volatility_of not in (None, spec.kind_of_volatility):
        raise InputError(
            f"its volatility is of the {spec.kind_of_volatility}, but those of {table.source} are "
            f"of the {table.volatility_of}"
        )
    return spec.model_copy(update={"surface": name})


def stands_on_its_forward(spec: OptionSection, has_pools: bool) -> bool:
    """Whether its forward is all that the job says of its index."""
    alone = isinstance(spec, IndexOptionSection) and spec.forward is not None
    if (alone := alone and not has_pools and spec.pool is None) and spec.recovery is None:
        raise InputError("recovery is missing, and an option priced from its forward needs it")
    return alone


def on_pool(spec: IndexOptionSection, section: PoolSection, table: PoolTable) -> dict[str, Any]:
    """The keys that an index option takes from its pool."""
    if spec.name is not None:
        raise InputError("name goes with an index's own quote; a pool is chosen by pool")
    gone = [name for name, dead in zip(table.names, table.defaulted, strict=True) if dead]
    if gone and spec.index_factor is not None:
        raise InputError(
            "the pool's defaulted names already give the index_factor; list those that came "
            "before the trade in defaulted_before"
        )
    if gone and spec.defaulted_before is None:
        warn(
            f"index options collect the losses on {listed(gone, 5)}, as defaults since they were "
            "traded; list any that came earlier in defaulted_before, which may be []"
        )
    before = [table.names[position(name, table.names)] for name in spec.defaulted_before or ()]
    if alive := [name for name in before if name not in gone]:
        raise InputError(f"defaulted_before has {listed(alive)}, which the pool has as alive")
    recovery = spec.recovery
    if recovery is None:
        stated = (quote.recovery for quote in section.index if quote.recovery is not None)
        recovery = next(stated, usual_recovery(table))
        note(f"Index options took the recovery = {recovery:g} of their pool, to convert spreads.")
    return {"defaulted_before": before, "recovery": recovery}
