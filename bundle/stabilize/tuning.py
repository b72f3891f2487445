"""The fitted constants of the rule for t and of the diagonal metric. benchmarks/fit/ fits them.

The ratio is a step's actual decrease over its predicted one, and the share is the proximal term's
part of that prediction. A step's alignment is its product with a running mean of the unit steps.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # What a step adds to log t.
    rise: float = 0.06  # at each serious step,
    rise_by_ratio: float = 0.245  # and for its ratio,
    rise_by_alignment: float = 0.55  # and for its alignment, which is high along a valley
    fall: float = 0.24  # at each null step,
    fall_by_ratio: float = 0.32  # and for how much f rose,
    fall_by_share: float = 0.105  # and for the share,
    fall_of_sum: float = 0.25  # and with a model for each component, which is accurate further out
    null_alignment: float = 0.28  # what alignment takes off that fall
    long_alignment: float = 0.15  # at any step, for its alignment with the long mean
    short_memory: float = 0.1  # the newest step's weight in the short mean
    long_memory: float = 0.01  # and in the long one
    share: float = 0.12  # any step pulls the share towards this,
    pull: float = 0.023  # with this force,
    pull_range: float = 2.0  # up to this distance between their logarithms
    weak_ratio: float = 0.135  # a lower ratio earns only part of `rise`
    weak_share: float = 0.03  # a serious step with a lower share raises t only in part
    weak_alpha: float = 0.125  # a null step with a lower relative α lowers t only in part
    # The first search for t.
    first_step: float = 0.2  # the part of f, or of x, by which the first step changes it
    good_ratio: float = 0.75  # above this ratio,
    good_factor: float = 3.0  # t grows by this factor
    exact_ratio: float = 0.95  # and above this one,
    exact_factor: float = 10.0  # by this factor
    # The fraction of the master's step that is taken.
    fraction: float = 0.36  # as a rule
    fraction_of_sum: float = 0.6  # with a model for each component
    last_fraction: float = 0.15  # near the end, as the certificate needs almost tight cuts
    trusted_ratio: float = 0.87  # steps are whole above this ratio, where the model is good,
    faint_share: float = 0.01  # and below this share, where the cuts alone decide the step
    # Near the end, a step aims to gain a part of the tolerance.
    aim: float = 0.65  # that part
    aim_by_miss: float = 0.04  # what a miss takes off it: a near miss takes the most cuts to prove
    least_aim: float = 0.15  # its floor
    near_end: float = 2.0  # the end is near once the prediction is within this factor of the aim
    margin: float = 1.15  # within this factor, t does not fall
    # The diagonal metric. H is a power of the subgradients' scatter, less a boost for drift.
    scatter_memory: float = 0.013  # the newest step's weight in the scatter
    lift: float = 0.1  # the part of the average scatter that is added to each
    power: float = 0.46  # that power
    drift_memory: float = 0.03  # the newest step's weight in the drift
    boost: float = 0.5  # how strongly the drift adds to log W
    period: int = 10  # the steps between reviews
    worthwhile: float = 0.15  # the least deviation of log W that is worth a new factor


FITTED = Tuning()
