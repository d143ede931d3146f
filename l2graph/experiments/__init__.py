"""What the notebooks share: parameters, cached cells, saved results and the paper's numbers."""

from l2graph.experiments._experiment import Experiment
from l2graph.experiments._scores import paper_scores
from l2graph.experiments._style import method_style

__all__ = ["Experiment", "method_style", "paper_scores"]
