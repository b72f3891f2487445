"""A stochastic program, and the forms in which it can be solved."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oracles._checks import require_count
from oracles.contract import Floats
from oracles.lagrangian.problem import Lagrangian
from oracles.mip.model import Mip, counted
from oracles.modelling.languages import as_mip
from oracles.stochastic import outcomes
from oracles.stochastic.benders.function import BendersFunction
from oracles.stochastic.core import Core
from oracles.stochastic.differences import Stage, factor_out
from oracles.stochastic.extensive import Copies, extensive_form
from oracles.stochastic.outcomes import Outcomes
from oracles.stochastic.scenarios import read_probabilities
from oracles.stochastic.splitting import split

# Independent data is combined into at most this many scenarios, and any list of scenarios has at
# most this many random numbers.
_MOST_SCENARIOS, _MOST_NUMBERS = 200_000, 200_000_000


class StochasticProgram:
    """A linear or mixed-integer program whose data becomes known in stages.

    The scenarios share one model, and store only the numbers that vary. `oracles.read` gives a
    program for SMPS files, and `bundle.solve_stochastic` solves one.

    Args:
        scenarios: A model that `as_mip` takes for each, all with the same rows and columns. Each
            has its whole cost, first stage included, and not weighted.
        first_stage: The indices or names of the variables that are chosen before the scenario is
            known.
        probabilities: Equal by default. Their sum must be within 1e-4 of 1, and is scaled to 1.
        middle_stages: For each stage between the first and the last, a pair: its variables, and a
            label for each scenario. Scenarios whose labels agree so far choose those alike.

    Attributes:
        sense: "min" or "max".
        stages, count: The number of stages, and of scenarios.
        first_stage: The names of the first stage's variables.
        population, seed: For a sample, the program that it was drawn from, and how. Else None.
        warnings: What was assumed about the files.

    Raises:
        ValueError: If the scenarios differ in shape or sense, or a variable is not theirs.

    Example:
        >>> import oracles
        >>> def newsvendor(demand):
        ...     return oracles.Mip([2, -5], [[-1, 1]], row_ub=0, ub=[100, demand])
        >>> program = oracles.StochasticProgram(map(newsvendor, (10, 20, 30)), first_stage=[0])
        >>> program.model
        <Mip: LP, 3 rows, 4 columns>
    """

    population: "StochasticProgram | None" = None
    seed: int | None = None

    def __init__(
        self,
        scenarios: Iterable[Any],
        first_stage: Sequence[int | str],
        probabilities: ArrayLike | None = None,
        *,
        middle_stages: Sequence[Stage] = (),
    ) -> None:
        if not (models := [as_mip(scenario) for scenario in scenarios]):
            raise ValueError("there must be at least one scenario")
        stages = [(first_stage, [0] * len(models)), *middle_stages]
        core, listed = factor_out(models, stages, read_probabilities(probabilities, len(models)))
        self._take(core, [listed], ())

    @classmethod
    def _of(
        cls, core: Core, factors: Sequence[Outcomes], warnings: Sequence[str] = ()
    ) -> "StochasticProgram":
        """The program whose scenarios are all the combinations of independent factors."""
        program = cls.__new__(cls)
        program._take(core, factors, warnings)
        return program

    def _take(self, core: Core, factors: Sequence[Outcomes], warnings: Sequence[str]) -> None:
        self._core, self._factors, self.warnings = core, factors, list(warnings)
        self.sense, self.stages = core.model.sense, core.stages
        self.count = math.prod(factor.size for factor in factors)
        self.first_stage = [core.model.column_names[j] for j in core.first_stage]

    def __repr__(self) -> str:
        return f"<StochasticProgram: {self.description}>"

    @property
    def description(self) -> str:
        """The program's kind and size, in a line."""
        scenarios = f"{_rounded(self.count)} scenario{'s' * (self.count > 1)}"
        if self.population is not None:
            whole = _rounded(self.population.count)
            scenarios = f"a sample of {scenarios} from {whole} (seed {self.seed})"
        return f"{self.stages}-stage stochastic {self._core.model.description}, with {scenarios}"

    @property
    def structure(self) -> str:
        """The size of each stage, in a line."""
        core = self._core
        sizes = [
            f"{counted(int((core.row_stages == stage).sum()), 'row')} and "
            f"{counted(int((core.column_stages == stage).sum()), 'column')}"
            for stage in range(self.stages)
        ]
        random = sum(len(factor.places) for factor in self._factors)
        return f"stages of {', then '.join(sizes)}; {counted(random, 'random number')}"

    @cached_property
    def model(self) -> Mip:
        """The extensive form. The first stage keeps its names, and the others get `@node`."""
        return extensive_form(self._core, self._scenarios)

    def sample(self, size: int, seed: int = 0) -> "StochasticProgram":
        """The program with `size` scenarios of equal weight, drawn independently from this one.

        Args:
            size: The number of draws. A scenario can be drawn more than once.
            seed: The same size and seed give the same scenarios.
        """
        require_count(size, "the sample's size")
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise ValueError(f"the seed must be a whole number from 0 up, not {seed!r}")
        if size * sum(len(factor.places) + 1 for factor in self._factors) > _MOST_NUMBERS:
            raise ValueError(f"a sample of {size:,} scenarios is too large to hold; take fewer")
        drawn = outcomes.draws(self._factors, size, np.random.default_rng(seed))
        sample = self._of(self._core, [drawn], self.warnings)
        sample.population, sample.seed = self, int(seed)
        return sample

    def benders(self) -> BendersFunction:
        """The expected cost as a function of the first stage, whose integrality it ignores.

        Returns:
            A `Sum`, with the first stage's `bounds` and `constraints` for `bundle.minimize`, or
            for `maximize` if that is the sense. It replies `Infeasible` where a scenario is.

        Raises:
            ValueError: If there are more than two stages, or the second has integers.
        """
        if obstacle := self._core.obstacle_to_benders:
            raise ValueError(obstacle)
        return BendersFunction(self._core, self._scenarios)

    def lagrangian(self, options: Mapping[str, Any] | None = None) -> Lagrangian:
        """A block for each scenario, and last the values that they share, as `join_scenarios` has.

        Args:
            options: For each block's HiGHS.
        """
        return split(self._core, self._scenarios, options)

    def named_primal(self, primal: Sequence[ArrayLike]) -> dict[str, float]:
        """The value of each column of `model`, from an array for each block of `lagrangian()`."""
        columns = Copies(self._core.column_stages, self._scenarios.nodes)
        if len(primal) != self.count + 1:
            raise ValueError(f"primal has {len(primal)} arrays, for {self.count + 1} blocks")
        places = columns.of(np.arange(self.count)).ravel()
        values = np.asarray(primal[:-1], np.float64).ravel()
        x: Floats = np.zeros(columns.size)
        x[places] = values
        # The mean of copies that agree is exactly their value.
        x += np.bincount(places, values - x[places]) / np.bincount(places)
        return dict(zip(columns.names(self._core.model.column_names), x.tolist(), strict=True))

    @cached_property
    def _scenarios(self) -> Outcomes:
        if len(self._factors) == 1:
            return self._factors[0]
        numbers = self.count * sum(len(factor.places) for factor in self._factors)
        if self.count > _MOST_SCENARIOS or numbers > _MOST_NUMBERS:
            raise ValueError(
                f"there are {_rounded(self.count)} scenarios, too many to list: take a sample of "
                "them with --sample N, or with .sample(N) in Python"
            )
        return outcomes.combinations(self._factors)


def _rounded(count: int) -> str:
    """A count may be beyond the range of a float."""
    if count < 10**9:
        return f"{count:,}"
    exponent, rest = divmod(math.log10(count), 1.0)
    return f"{10**rest:.3g}e{exponent:.0f}"
