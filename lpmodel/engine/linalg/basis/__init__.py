"""Coordinates in which the stacked rows of a problem are well conditioned, and what they leave out.

Each direction of x is of one of three kinds, judged after scaling the columns and, where it matters, the rows:

- *strong*: the rows tell it apart. These make up the basis.
- *weak*: it is null only to rounding, as when shares add up to 1. A proof that leaves it out must say so.
- *null*: it is exactly null, to 27 digits, as with repeated columns. It is left out in silence.
"""

from .basis import Basis
from .dense import Part, dense_basis

__all__ = ["Basis", "Part", "dense_basis"]
