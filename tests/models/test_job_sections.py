"""The copulas' `[model]` sections."""

import tomllib

import equinox as eqx
import pytest
from pydantic import TypeAdapter

import jaxcredit as jc
from jaxcredit.io.job.models import AnyModel
from jaxcredit.io.tables import read_pool

WITH_SECTORS = "name,sector,defaulted,5Y\nA,Oil,,90\nB,Banks,,80\nC,oil,,70\nD,,yes,\n"
WITHOUT = "name,5Y\nA,90\nB,80\nC,70\n"
SECTORS = 'type = "sector_gaussian"\nbetween = 0.2\n'


@pytest.fixture
def build(tmp_path):
    def build(text, table=WITHOUT):
        (tmp_path / "names.csv").write_text(table)
        section = TypeAdapter(AnyModel).validate_python(tomllib.loads(text))
        return section.resolve(read_pool(tmp_path / "names.csv"))

    return build


@pytest.mark.parametrize(
    ("text", "model"),
    [
        ('type = "Clayton"\ntheta = 0.2', jc.Clayton(0.2)),
        (
            'type = "double-t"\ncorrelation = 0.3\nfactor_dof = 4\nname_dof = 6',
            jc.DoubleT(0.3, 4, 6),
        ),
        (
            'type = "stochastic_correlation"\ncorrelations = [0, 0.8]\nprobabilities = [0.7, 0.3]',
            jc.StochasticCorrelation([0, 0.8], [0.7, 0.3]),
        ),
        (
            'type = "random_factor_loading"\nloadings = [0.8, 0.4]\ncutoffs = -1',
            jc.RandomFactorLoading([0.8, 0.4], [-1]),
        ),
        (
            SECTORS + 'within = 0.5\nsectors = { x = ["a", "C", "other"], y = ["B"] }',
            jc.SectorGaussian(["x", "y", "x"], 0.5, 0.2),
        ),
    ],
)
def test_sections_build_their_models(build, text, model):
    assert eqx.tree_equal(build(text), model)


def test_sectors_from_the_pool_ignore_case_and_defaulted_names(build):
    model = build(SECTORS + "within = { OIL = 0.6, banks = 0.4 }", WITH_SECTORS)
    assert model.sectors[:3] == ("Oil", "Banks", "Oil")
    assert dict(zip(model.labels, model.within.tolist(), strict=True)) == {"Oil": 0.6, "Banks": 0.4}


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        ("within = 0.5", WITHOUT, "no sector column"),
        ("within = 0.5", WITH_SECTORS.replace("Banks", ""), "'B' has no sector"),
        ('within = 0.5\nsectors = { x = ["A", "B"] }', WITHOUT, "'C' has no sector in sectors"),
        ('within = 0.5\nsectors = { x = ["A"], y = ["a"] }', WITHOUT, "both 'x' and 'y'"),
        ("within = { oil = 0.5 }", WITH_SECTORS, "no correlation for the sector 'Banks'"),
    ],
)
def test_sector_errors(build, text, table, message):
    with pytest.raises(jc.InputError, match=message):
        build(SECTORS + text, table)
