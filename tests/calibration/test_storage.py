import json
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest

import jaxcredit as jc
from calibration import Fit, load_fit, save_fit
from jaxcredit.io.job.loading import validate
from jaxcredit.io.job.models import AnyModel
from jaxcredit.io.tables import read_pool
from tests.calibration.test_recovery import CASES

VERSION_1 = Path(__file__).with_name("fit_version_1.json")
MODELS = [
    *(case[0] for case in CASES),
    jc.StudentT.from_loadings([[0.3, 0.1], [0.2, 0.4]], 7),
    jc.MultivariatePoisson([[1, 0.2], [0.2, 1]], 3.0),
    jc.BaseCorrelation([0.1], [[0.2], [0.3]], maturities=[3, 5], expected_losses=[0.01, 0.02]),
]


@pytest.fixture
def resolve(tmp_path):
    """The model that a pricing job's section gives a pool of these names."""

    def call(names, file=VERSION_1, **keys):
        pool = tmp_path / "names.csv"
        pool.write_text("name,5Y\n" + "".join(f"{name},100\n" for name in names))
        section = validate(AnyModel, {"type": "fitted", "file": str(file), **keys}, "model")
        return section.resolve(read_pool(pool))

    return call


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_every_model_comes_back_exactly(model, tmp_path, resolve):
    names = tuple("ABCDEFGHIJKL"[: 12 if isinstance(model, jc.SectorGaussian) else 2])
    save_fit(tmp_path / "fit.json", Fit(model, True, 3, "done", names=names))
    assert eqx.tree_equal(load_fit(tmp_path / "fit.json").model, model)
    assert eqx.tree_equal(resolve(names, tmp_path / "fit.json"), model)


def test_a_version_1_file_still_loads():
    history, base = load_fit(VERSION_1, "student_t"), load_fit(VERSION_1, "base", "2025-10-23")
    assert (float(history.model.dof), history.aic, history.names[2]) == (4.5, -92.0, "Cedar")
    assert base.model.correlations.tolist() == [0.4, 0.5] and base.labels[1] == "5Y 3-7%"
    np.testing.assert_allclose(base.errors, [1e-9, 0])


def test_a_matrix_follows_the_pools_names(resolve):
    model = resolve(["cedar", "Alder"], id="student_t")
    assert model.correlation.tolist() == [[1, 0.2], [0.2, 1]]
    with pytest.raises(jc.InputError, match="'Dogwood' is not among the fit's names"):
        resolve(["Alder", "Dogwood"], id="student_t")


def test_sectors_follow_the_pools_names(resolve, tmp_path):
    model = jc.SectorGaussian(["x", "y", "z"], [0.3, 0.4, 0.5], 0.1)
    save_fit(tmp_path / "fit.json", Fit(model, True, 1, "", names=("A", "B", "C")))
    found = resolve(["C", "B"], tmp_path / "fit.json")
    assert (found.sectors, found.within.tolist()) == (("z", "y"), [0.4, 0.5])


def test_another_pool_must_say_how_a_curve_is_mapped(resolve):
    assert resolve(["Cedar", "Birch", "Alder"], id="base").expected_losses is None
    with pytest.raises(jc.InputError, match="fitted on other names; set mapping"):
        resolve(["Elm"], id="base")
    assert resolve(["Elm"], id="base", mapping="none").expected_losses is None
    assert resolve(["Elm"], id="base", mapping="expected_loss").expected_losses.tolist() == [0.03]


def test_a_failed_fit_is_saved_but_not_priced(resolve, tmp_path):
    broken = eqx.tree_at(lambda m: m.correlation, jc.Gaussian(0.3), np.float64("nan"))
    save_fit(tmp_path / "fit.json", Fit(broken, False, 4, "no root for 3-7%"))
    assert load_fit(tmp_path / "fit.json").model is None
    with pytest.raises(jc.InputError, match="failed: no root for 3-7%"):
        resolve(["A"], tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("old", "new", "keys", "message"),
    [
        ("", "", {}, "id is missing, but must be one of student_t, base"),
        ("", "", {"id": "base", "date": "2025-01-02"}, "must be one of 2025-10-23"),
        ('"version": 1', '"version": 2', {}, "version is 2"),
        ('"fits"', '"trades"', {}, "not a fit file"),
        ("{", "", {}, "not valid JSON"),
        ('"dof": 4.5', '"dof": 0.5', {"id": "student_t"}, "dof is 0.5"),
        ('"dof"', '"nu"', {"id": "student_t"}, "unexpected keyword argument 'nu'"),
        ('"type": "student_t"', '"type": "Pool"', {"id": "student_t"}, "must be one of"),
        ("[0.5, 1.0, 0.3]", "[0.5, 1.0]", {"id": "student_t"}, "a row for each of 3 names"),
    ],
)
def test_files_that_cannot_be_used(resolve, tmp_path, old, new, keys, message):
    path = tmp_path / "fit.json"
    path.write_text(VERSION_1.read_text().replace(old, new, 1))
    with pytest.raises(jc.InputError, match=message):
        resolve(["Alder"], path, **keys)


def test_the_lowest_aic_is_the_default(tmp_path):
    fits = [
        {"id": id, "converged": True, "aic": aic, "model": {"type": "clayton", "theta": theta}}
        for id, aic, theta in (("a", -1.0, 1.0), ("b", -5.0, 2.0))
    ]
    (tmp_path / "fit.json").write_text(json.dumps({"version": 1, "fits": fits}))
    assert float(load_fit(tmp_path / "fit.json").model.theta) == 2.0
