"""Random recoveries, as models that wrap a model of the defaults."""
