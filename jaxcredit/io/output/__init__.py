"""Results in a terminal, in files and as HTML."""
