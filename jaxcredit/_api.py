"""The public names. Whatever is listed here stays in every later release."""

from jaxcredit.batch.book import Book
from jaxcredit.batch.scenario import Scenario
from jaxcredit.batch.values import BookValues, Deltas, Failure, price_book
from jaxcredit.bootstrap.discount import bootstrap_discount
from jaxcredit.bootstrap.hazards import bootstrap_hazards
from jaxcredit.bootstrap.index import scale_to_index
from jaxcredit.bootstrap.quoted import hazard_from_spread, spread_from_upfront, upfront_from_spread
from jaxcredit.bootstrap.volatility import implied_volatility, volatility_surface
from jaxcredit.cache import enable_cache
from jaxcredit.dates.cds import CouponPeriod, coupon_periods
from jaxcredit.engines.base import Engine
from jaxcredit.engines.factor.fourier import Fourier
from jaxcredit.engines.factor.large_pool import LargePool
from jaxcredit.engines.factor.semi_analytic import SemiAnalytic
from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.engines.montecarlo.simulation import default_times
from jaxcredit.engines.montecarlo.uniforms import copula_uniforms
from jaxcredit.engines.pricing import price
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.io.explaining import explain
from jaxcredit.io.reading import History, read_correlation, read_history, read_market
from jaxcredit.losses.contributions import LossContributions, loss_contributions
from jaxcredit.losses.distribution import LossDistribution, loss_distribution
from jaxcredit.losses.expected_losses import ExpectedLosses, expected_losses
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, Pool
from jaxcredit.market.volatility import VolatilitySurface
from jaxcredit.models.base import Model, States
from jaxcredit.models.base_correlation import BaseCorrelation
from jaxcredit.models.copula import Copula, LatentDraw
from jaxcredit.models.copulas.clayton import Clayton
from jaxcredit.models.copulas.double_t import DoubleT
from jaxcredit.models.copulas.gaussian import Gaussian
from jaxcredit.models.copulas.implied import ImpliedCopula
from jaxcredit.models.copulas.random_factor_loading import RandomFactorLoading
from jaxcredit.models.copulas.sector_gaussian import SectorGaussian
from jaxcredit.models.copulas.stochastic_correlation import StochasticCorrelation
from jaxcredit.models.copulas.student_t import StudentT
from jaxcredit.models.intensity.affine_jump_diffusion import AffineJumpDiffusion
from jaxcredit.models.intensity.marshall_olkin import MarshallOlkin
from jaxcredit.models.intensity.multivariate_poisson import Intensities, MultivariatePoisson
from jaxcredit.models.parameters import parameter
from jaxcredit.models.recovery.beta import BetaRecovery
from jaxcredit.models.recovery.discrete import DiscreteRecovery
from jaxcredit.models.recovery.factor import FactorRecovery
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.numerics.rules import Rule
from jaxcredit.pnl.explanation import Explanation, Pnl, PoolChanges
from jaxcredit.products.basket import NthToDefault
from jaxcredit.products.bond_cds import BondCDSLegs, bond_cds
from jaxcredit.products.cds import CDS
from jaxcredit.products.counterparty import CounterpartyBasket, CounterpartyCDS
from jaxcredit.products.first_loss import FirstLoss
from jaxcredit.products.first_n import FirstNOfM
from jaxcredit.products.index import Index
from jaxcredit.products.legs import Figures, Flows, Valuation
from jaxcredit.products.merton import merton_probability
from jaxcredit.products.note import CreditLinkedNote, NoteValuation
from jaxcredit.products.options.base import OptionValuation
from jaxcredit.products.options.index import IndexOption
from jaxcredit.products.options.single_name import CDSOption
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Amounts, Defaults, PoolSwap, Trade, Writedown
from jaxcredit.products.tranche import Tranche
from jaxcredit.risk.gradient import Sensitivities, sensitivities
from jaxcredit.risk.measures import Hedge, Risk
from jaxcredit.risk.report import RiskReport, risk_report

__all__ = [
    "CDS",
    "AffineJumpDiffusion",
    "Amounts",
    "BaseCorrelation",
    "BetaRecovery",
    "BondCDSLegs",
    "Book",
    "BookValues",
    "CDSOption",
    "Clayton",
    "Copula",
    "CounterpartyBasket",
    "CounterpartyCDS",
    "CouponPeriod",
    "CreditLinkedNote",
    "Defaults",
    "Deltas",
    "DiscountCurve",
    "DiscreteRecovery",
    "DoubleT",
    "Draws",
    "Engine",
    "ExpectedLosses",
    "Explanation",
    "FactorRecovery",
    "Failure",
    "Figures",
    "FirstLoss",
    "FirstNOfM",
    "Flows",
    "Fourier",
    "Gaussian",
    "HazardCurve",
    "Hedge",
    "History",
    "ImpliedCopula",
    "Index",
    "IndexOption",
    "InputError",
    "Intensities",
    "LargePool",
    "LatentDraw",
    "LossContributions",
    "LossDistribution",
    "Market",
    "MarshallOlkin",
    "Model",
    "ModelWarning",
    "MonteCarlo",
    "MultivariatePoisson",
    "NoteValuation",
    "NthToDefault",
    "OptionValuation",
    "Pnl",
    "Pool",
    "PoolChanges",
    "PoolSwap",
    "RandomFactorLoading",
    "Risk",
    "RiskReport",
    "Rule",
    "Scenario",
    "Schedule",
    "SectorGaussian",
    "SemiAnalytic",
    "Sensitivities",
    "States",
    "StochasticCorrelation",
    "StudentT",
    "Trade",
    "Tranche",
    "Valuation",
    "VolatilitySurface",
    "Writedown",
    "bond_cds",
    "bootstrap_discount",
    "bootstrap_hazards",
    "copula_uniforms",
    "coupon_periods",
    "default_times",
    "enable_cache",
    "expected_losses",
    "explain",
    "hazard_from_spread",
    "implied_volatility",
    "loss_contributions",
    "loss_distribution",
    "merton_probability",
    "parameter",
    "price",
    "price_book",
    "read_correlation",
    "read_history",
    "read_market",
    "risk_report",
    "scale_to_index",
    "sensitivities",
    "spread_from_upfront",
    "upfront_from_spread",
    "volatility_surface",
]
