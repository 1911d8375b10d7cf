import pytest
from scipy.stats import qmc

from jaxcredit.numerics import internals


def test_sobol_directions_are_joe_and_kuos():
    """Their first dimensions have the odd numbers 1, 1, 1; 1, 3, 5; and 1, 3, 3."""
    found = internals.sobol_directions(3)[:, :3] >> [31, 30, 29]
    assert found.tolist() == [[1, 1, 1], [1, 3, 5], [1, 3, 3]]


def test_a_table_that_has_changed_is_refused(monkeypatch):
    class Reordered(qmc.Sobol):
        def random_base2(self, m):
            return super().random_base2(m)[::-1]

    monkeypatch.setattr(qmc, "Sobol", Reordered)
    with pytest.raises(RuntimeError, match=r"sobol.* private part of scipy .* version \d"):
        internals.sobol_directions(3)


def test_a_name_that_has_moved_is_refused(monkeypatch):
    assert internals.coordination_client() is None
    monkeypatch.delattr("jax._src.distributed.global_state")
    with pytest.raises(RuntimeError, match=r"several processes needs a private part of jax"):
        internals.coordination_client()
