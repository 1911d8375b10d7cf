import pytest


def slow_except(values, *quick):
    """`values` as parameters, with all but the `quick` ones left to `make test-slow`."""
    return [x if x in quick else pytest.param(x, marks=pytest.mark.slow) for x in values]
