"""The mathematics: priors on the labels, families of components, and their named pairs."""

from mixzoo.models import gallery as gallery
from mixzoo.models import textbook as textbook
from mixzoo.models.component.family import Component
from mixzoo.models.core.imports import reattach_submodules as _reattach_submodules
from mixzoo.models.families.base import ConjugateFamily, Family
from mixzoo.models.families.columns import Columns
from mixzoo.models.families.conditional.regression import Regression
from mixzoo.models.families.discrete.bernoulli import Bernoulli
from mixzoo.models.families.discrete.categorical import Categorical
from mixzoo.models.families.discrete.negative_binomial import NegativeBinomial
from mixzoo.models.families.discrete.ordinal import Ordinal
from mixzoo.models.families.discrete.poisson import Poisson
from mixzoo.models.families.gaussian.diagonal import DiagonalGaussian
from mixzoo.models.families.gaussian.full import Gaussian
from mixzoo.models.families.gaussian.hierarchical import HierarchicalGaussian
from mixzoo.models.families.gaussian.known_cov import KnownCovGaussian
from mixzoo.models.families.gaussian.shared_cov import SharedCovGaussian
from mixzoo.models.families.gaussian.spherical import SphericalGaussian
from mixzoo.models.families.gaussian.student import StudentT
from mixzoo.models.families.gaussian.warped import WarpedGaussian
from mixzoo.models.labels.hierarchical import Hierarchical
from mixzoo.models.labels.logit import CovariateWeights
from mixzoo.models.labels.markov import Markov
from mixzoo.models.labels.per_unit import PerUnit
from mixzoo.models.mixture import Mixture
from mixzoo.models.weights.finite import Dirichlet, EqualWeights
from mixzoo.models.weights.mfm import FiniteMixtures
from mixzoo.models.weights.processes import DirichletProcess, PitmanYor
from mixzoo.models.weights.sticks import StickBreaking
from mixzoo.models.zoo import NIWDPMM, BernoulliMixture, KnownCovGMM, TruncatedDP

_reattach_submodules()

__all__ = [
    "NIWDPMM",
    "Bernoulli",
    "BernoulliMixture",
    "Categorical",
    "Columns",
    "Component",
    "ConjugateFamily",
    "CovariateWeights",
    "DiagonalGaussian",
    "Dirichlet",
    "DirichletProcess",
    "EqualWeights",
    "Family",
    "FiniteMixtures",
    "Gaussian",
    "Hierarchical",
    "HierarchicalGaussian",
    "KnownCovGMM",
    "KnownCovGaussian",
    "Markov",
    "Mixture",
    "NegativeBinomial",
    "Ordinal",
    "PerUnit",
    "PitmanYor",
    "Poisson",
    "Regression",
    "SharedCovGaussian",
    "SphericalGaussian",
    "StickBreaking",
    "StudentT",
    "TruncatedDP",
    "WarpedGaussian",
]
