"""The logarithmic barrier method with a Caputo derivative of order α in place of the objective's gradient.

After Grigoletto, "Fractional order log barrier interior point algorithm for polynomial regression in the lp-norm".
That derivative of s^p is Γ(p + 1)/Γ(p + 1 − α)·s^(p − α), a multiple of the ordinary gradient of s^(p + 1 − α). So
the method is the classical barrier method for that exponent, and with α held fixed it converges to that other fit.
"""

from ...errors import InputError
from ...problem import inputs
from ..solvers.contract import Candidate, Monitor
from ..solvers.interior.loop import iterate
from ..solvers.interior.methods import Barrier
from ..solvers.interior.point import Direction, Iterate, Progress, Step
from ..solvers.normalised import Normalised

# 1 − α shrinks by the first at each iteration, and is dropped below the second, since halving never reaches zero.
_ANNEALING, _CLOSE_TO_ONE = 0.5, 0.01


class _Annealed(Barrier):
    """Halves 1 − α at each iteration, until α is 1."""

    def __call__(self, point: Iterate, progress: Progress) -> tuple[Step, Direction]:
        step, direction = super().__call__(point, progress)
        excess = _ANNEALING * (point.terms[0].p - point.problem.p)
        point.terms[0].p = point.problem.p + (excess if excess > _CLOSE_TO_ONE else 0.0)
        return step, direction


def solve(problem: Normalised, monitor: Monitor, *, order: float = 0.5, anneal: bool = True) -> Candidate:
    if inputs.positive(order, "order") > 1:
        raise InputError(f"order must be above 0 and at most 1, not {order}")
    if anneal not in (True, False):
        raise InputError(f"anneal must be True or False, not {anneal!r}")
    power = problem.p + (1 - order)
    if anneal or order == 1:
        return iterate(Iterate(problem, power), _Annealed(), monitor, power=problem.p)
    if not problem.is_single_norm:
        raise InputError('backend "fractional" takes no ridge term with anneal=False; leave anneal on')
    candidate = iterate(Iterate(problem, power), Barrier(), monitor, power=power)
    candidate.splits = []
    candidate.note = (
        f"With order={order:g} held fixed, this method minimises the ℓ{power:.10g} norm and not the ℓ{problem.p:.10g} "
        "norm, so this point is not ℓp-optimal; anneal=True ends at the ℓp optimum."
    )
    return candidate
