"""The rank of a problem's stacked rows, and directions of x in which they are well conditioned.

Each direction of x is of one of three kinds, judged after scaling the columns and, where it matters, the rows:

- *strong*: the rows tell it apart. These make up the basis.
- *weak*: it is null only to rounding, as when shares add up to 1. A proof that leaves it out must say so.
- *null*: it is exactly null, to 27 digits, as with repeated columns. It is left out in silence.
"""

from .basis import Directions
from .dense import Part, dense_directions

__all__ = ["Directions", "Part", "dense_directions"]
