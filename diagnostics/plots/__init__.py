"""Pictures of fits and of groups, drawn with matplotlib.

Each function draws on the ``ax`` or ``axes`` that it is given, or else on a new figure, and
returns them. Cluster k has the colour ``colour(k)`` everywhere.
"""

from mixzoo.diagnostics.colours import colour
from mixzoo.diagnostics.plots.animation import Animation
from mixzoo.diagnostics.plots.chains import cluster_count, rhat, stability, trace
from mixzoo.diagnostics.plots.grids import images, templates
from mixzoo.diagnostics.plots.iterations import animate_em, objective
from mixzoo.diagnostics.plots.lines import regression
from mixzoo.diagnostics.plots.matrices import coclustering, profile
from mixzoo.diagnostics.plots.predictive import comparison, density, predictive_check
from mixzoo.diagnostics.plots.restaurant import animate_crp
from mixzoo.diagnostics.plots.scatter import clusters, partition
from mixzoo.diagnostics.plots.sequences import series, states, transitions, unit_weights
from mixzoo.diagnostics.plots.shares import weight_histograms, weights
from mixzoo.diagnostics.plots.style import NotApplicable

__all__ = [
    "Animation",
    "NotApplicable",
    "animate_crp",
    "animate_em",
    "cluster_count",
    "clusters",
    "coclustering",
    "colour",
    "comparison",
    "density",
    "images",
    "objective",
    "partition",
    "predictive_check",
    "profile",
    "regression",
    "rhat",
    "series",
    "stability",
    "states",
    "templates",
    "trace",
    "transitions",
    "unit_weights",
    "weight_histograms",
    "weights",
]
