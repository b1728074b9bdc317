"""Put the model's own names into the messages of `lpmodel.minimize`, which knows only positions."""

import re

from .recognition import Reading

_CONSTRAINT = re.compile(r"(?:row (\d+) of )?constraints\[(\d+)\]")
_COEFFICIENT = re.compile(r"\bcoefficient (\d+)|\b(\d+)(?= rises| falls)")


def with_names(message: str, reading: Reading) -> str:
    splits = [term.split for term in reading.lifted]
    constraints = [[limit.constraint] for limit in reading.structure.limits]
    constraints += [[row.constraint for row in reading.rows]] * bool(reading.rows) + splits
    residuals = [row for split in splits for row in split]

    def of_constraint(match: re.Match[str]) -> str:
        return str(constraints[int(match[2])][int(match[1] or 0)].name)

    def of_coefficient(match: re.Match[str]) -> str:
        j, n = int(match[1] or match[2]), len(reading.variables)
        return str(reading.variables[j].name) if j < n else f"the residual in {residuals[j - n].name}"

    return _CONSTRAINT.sub(of_constraint, _COEFFICIENT.sub(of_coefficient, message))
