"""How good an oracle is on its graph: every strategy beside Dijkstra."""

from howfar.evaluation.comparison import evaluate
from howfar.evaluation.drawing import check_plot, plot
from howfar.evaluation.results import Accuracy, Evaluation, StrategyResult, Violation

__all__ = ["Accuracy", "Evaluation", "StrategyResult", "Violation", "check_plot", "evaluate", "plot"]
