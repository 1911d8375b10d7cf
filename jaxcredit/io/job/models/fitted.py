"""`[model]` sections of base correlation and of saved fits."""

SECTIONS = ()
