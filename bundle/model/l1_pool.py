"""The bundle of a sum that is called as one oracle, and whose l1 term the master holds."""

from bundle._types import Floats
from bundle.evaluate.evaluator import Evaluation
from bundle.model.exact import ExactTerms
from bundle.model.pool import Pool


class L1Pool(Pool):
    """Cuts of f less its l1 term, which is taken out of each reply."""

    exact: ExactTerms

    def add(self, trial: Evaluation, centre: Evaluation) -> float:
        """Add the cut from `trial`, and return the α of the whole reply."""
        rest = self._rest(trial)
        super().add(rest, rest if trial is centre else self._rest(centre))
        return centre.value - trial.value + float(trial.g @ (trial.x - centre.x))

    def _levels(self, old: Evaluation, new: Evaluation) -> tuple[Floats, Floats, Floats]:
        return super()._levels(self._rest(old), self._rest(new))

    def _rest(self, reply: Evaluation) -> Evaluation:
        value, slope = self.exact.l1_value(reply.x), self.exact.l1_slope(reply.x)
        return reply.replaced(value=reply.value - value, g=reply.g - slope)
