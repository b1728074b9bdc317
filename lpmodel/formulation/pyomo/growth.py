"""Notice when a component that lent its entries to a block gains or loses some.

The block would go on measuring the old entries, and any solver would call that optimal.
"""

from collections.abc import Hashable
from typing import NoReturn

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.dae import ContinuousSet

from ...errors import InputError


class Source:
    """An indexed component or a slice whose entries are a block's rows, and the keys that it had then."""

    def __init__(self, given: IndexedComponent | IndexedComponent_slice) -> None:
        self._given = given
        self._keys = frozenset(self.component.keys())

    @property
    def component(self) -> IndexedComponent:
        return pyo.Reference(self._given) if isinstance(self._given, IndexedComponent_slice) else self._given

    def require_unchanged(self, block: BlockData) -> None:
        if self._keys != frozenset(self.component.keys()):
            self._refuse(block)

    def require_known(self, block: BlockData, key: Hashable) -> None:
        """Refuse a new key under which the component has an entry, or is about to get one."""
        if key not in self._keys and _will_hold(self.component, key):
            self._refuse(block)

    def _refuse(self, block: BlockData) -> NoReturn:
        raise InputError(
            f"the block {block.name} was built from {len(self._keys):,} entries of {self._given}, which has since "
            "gained or lost some. Build the block once the index set is complete (with pyomo.dae, after discretising), "
            "or give it a list or a dict of just the entries that it should measure"
        )


def _will_hold(component: IndexedComponent, key: Hashable) -> bool:
    if component.ctype is pyo.Param:
        return key in component
    try:
        component[key]
    except KeyError:  # its rule skips this key
        return False
    return True


def watch(block: BlockData, given: object) -> None:
    """Have the block remember where its rows came from, if that is an indexed component or a slice of one."""
    if isinstance(given, IndexedComponent) and given.is_reference() and given.parent_block() is None:
        given = given.referent  # a clone of the model would share a Reference that belongs to no block
    if not (isinstance(given, IndexedComponent_slice) or (isinstance(given, IndexedComponent) and given.is_indexed())):
        return
    source = block._lpmodel_source = Source(given)
    index_set = source.component.index_set()
    if any(subset.ctype is ContinuousSet for subset in index_set.subsets()):
        # It stays empty. pyomo.dae calls its rule for each new point, whichever solver comes afterwards.
        block.new_rows = pyo.Expression(index_set, rule=_no_new_row)


def _no_new_row(block: BlockData, *index: Hashable) -> object:
    if block.active:
        block._lpmodel_source.require_known(block, index[0] if len(index) == 1 else index)
    return pyo.Expression.Skip


def require_current(block: BlockData) -> None:
    """Refuse a block whose source has changed."""
    if hasattr(block, "_lpmodel_source"):
        block._lpmodel_source.require_unchanged(block)
