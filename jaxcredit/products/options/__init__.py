"""Options on a CDS or an index."""
