"""Read Pyomo expressions, however deeply nested, as linear forms in variables and in the blocks' losses and norms."""

from collections.abc import Iterable
from math import isfinite
from numbers import Real
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import replace_expressions
from pyomo.core.expr.numvalue import NumericValue
from pyomo.repn.linear import LinearRepnVisitor
from pyomo.repn.util import VarRecorder

from .term import Term


class Use(NamedTuple):
    """factor·(a term's loss, or its norm)."""

    term: Term
    is_loss: bool
    factor: float


class Form(NamedTuple):
    """constant + Σ uses + Σ coefficient·variable. The coefficients are keyed by the variables' ids."""

    constant: float
    coefficients: dict[int, float]
    uses: tuple[Use, ...] = ()

    def times(self, factor: float) -> "Form":
        coefficients = {key: factor * value for key, value in self.coefficients.items()}
        uses = tuple(use._replace(factor=factor * use.factor) for use in self.uses)
        return Form(factor * self.constant, coefficients, uses)


class Reader:
    """Reads with Params and fixed variables at their present values, and finds the uses of the given terms."""

    def __init__(self, terms: Iterable[Term] = ()) -> None:
        self.variables: dict[int, VarData] = {}
        recorder = VarRecorder(self.variables, pyo.SortComponents.ORDERED_INDICES)
        self._visitor = LinearRepnVisitor({}, var_recorder=recorder)
        self._symbols: dict[int, VarData] = {}
        self._meanings: dict[int, tuple[Term, bool]] = {}
        for term in terms:
            for measure, is_loss in ((term.loss, True), (term.norm, False)):
                symbol = self._symbols[id(measure)] = pyo.Var()
                symbol.construct()
                self._meanings[id(symbol)] = term, is_loss

    def in_variables(self, expression: NumericValue | float) -> Form | None:
        """None unless the expression is linear in its variables, with finite numbers."""
        read = self._visitor.walk_expression(expression)
        numbers = (read.constant, *read.linear.values())
        if read.nonlinear is not None or not all(isinstance(n, float | Real) and isfinite(n) for n in numbers):
            return None
        return Form(float(read.constant), {key: float(value) for key, value in read.linear.items() if value})

    def in_measures(self, expression: NumericValue | float) -> Form | None:
        """The same, with each loss and norm counted as one variable."""
        form = self.in_variables(replace_expressions(expression, self._symbols))
        if form is None:
            return None
        symbols = [key for key in form.coefficients if key in self._meanings]
        return form._replace(uses=tuple(Use(*self._meanings[key], form.coefficients.pop(key)) for key in symbols))
