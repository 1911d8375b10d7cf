"""`[model]` sections of the other copulas."""

SECTIONS = ()
