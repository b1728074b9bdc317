"""The one linear system that every method here solves, behind `update` and `solve`:

    (H + diagonal·I) z + Mᵀω = rhs,        M z − ω/d = target

H is the sum of the Gram matrices of the swept terms. M stacks the rows that enter one by one: those of small or sparse
terms, and the limits. Each has its weight d, which is infinite for an equality, and gets the multiplier ω. The
factorisations only approximate this system. Refinement against the rows themselves makes up the difference, so ω is
accurate however large d is.
"""

from .system import Equations, NewtonSolution

__all__ = ["Equations", "NewtonSolution"]
