"""Pictures of a clustering. Each ``plot_*`` draws on `ax`, or on a new figure, and returns it."""

from l2graph.plotting._clusters import plot_dimensions, plot_embedding, plot_examples, plot_outliers
from l2graph.plotting._explorer import explore
from l2graph.plotting._graph import plot_affinity, plot_selection, plot_spectrum

__all__ = [
    "explore",
    "plot_affinity",
    "plot_dimensions",
    "plot_embedding",
    "plot_examples",
    "plot_outliers",
    "plot_selection",
    "plot_spectrum",
]
