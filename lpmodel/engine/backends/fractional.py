"""The logarithmic barrier method with a Caputo derivative of order α in place of the objective's gradient.

After Grigoletto, "Fractional order log barrier interior point algorithm for polynomial regression in the lp-norm".
That derivative of s^p is Γ(p + 1)/Γ(p + 1 − α)·s^(p − α), a multiple of the ordinary gradient of s^(p + 1 − α). So
the method is the classical barrier method for that exponent, and with α held fixed it converges to that other fit.
"""

from dataclasses import replace

from ...errors import InputError
from ...problem import inputs
from ..solvers.contract import Candidate, Monitor
from ..solvers.interior.iterate import Direction, Iterate, Progress, Step
from ..solvers.interior.loop import iterate
from ..solvers.interior.methods import Barrier
from ..solvers.normalised import Normalised


class _Annealed(Barrier):
    """Halves 1 − α at each iteration, and sets α to 1 once it is within 0.01 of that."""

    def __call__(self, point: Iterate, progress: Progress) -> tuple[Step, Direction]:
        step, direction = super().__call__(point, progress)
        excess = (point.terms[0].loss.p - point.problem.p) / 2
        power = point.problem.p + (excess if excess > 0.01 else 0.0)
        point.terms[0].loss = replace(point.terms[0].loss, p=power)
        return step, direction


def solve(problem: Normalised, monitor: Monitor, *, order: float = 0.5, anneal: bool = True) -> Candidate:
    if inputs.positive(order, "order") > 1:
        raise InputError(f"order must be above 0 and at most 1, not {order}")
    if anneal not in (True, False):
        raise InputError(f"anneal must be True or False, not {anneal!r}")
    power = problem.p + (1 - order)
    if anneal or order == 1:
        return iterate(Iterate(problem, power), _Annealed(), monitor, final_power=problem.p)
    if not problem.is_single_norm:
        raise InputError('backend "fractional" takes no ridge term with anneal=False; leave anneal on')
    candidate = iterate(Iterate(problem, power), Barrier(), monitor, final_power=power)
    candidate.splits = []
    candidate.note = (
        f"With order={order:g} held fixed, this method minimises the ℓ{power:.10g} norm and not the ℓ{problem.p:.10g} "
        "norm, so this point is not ℓp-optimal; anneal=True ends at the ℓp optimum."
    )
    return candidate
