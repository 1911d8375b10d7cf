"""`[model]` sections of the shock and intensity models."""

SECTIONS = ()
