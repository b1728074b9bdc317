"""Notice when a component that lent its entries to a block gains or loses some.

The block would go on measuring the old entries, and any solver would call that optimal.
"""

from collections.abc import Hashable
from typing import NoReturn

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.dae import ContinuousSet

from ...errors import InputError


class Source:
    """An indexed component whose entries are a block's rows, and the keys that it had then."""

    def __init__(self, component: IndexedComponent) -> None:
        self.component, self._keys = component, frozenset(component.keys())

    def require_unchanged(self, block: BlockData) -> None:
        if self._keys != frozenset(self.component.keys()):
            self._refuse(block)

    def require_known(self, block: BlockData, key: Hashable) -> None:
        """Refuse a new key under which the component has an entry, or is about to get one."""
        if key not in self._keys and _will_hold(self.component, key):
            self._refuse(block)

    def _refuse(self, block: BlockData) -> NoReturn:
        name = self.component.name
        raise InputError(
            f"{name} has gained or lost entries since the block {block.name} was built from its {len(self._keys):,}. "
            f"Build the block once the index set is complete (with pyomo.dae, after discretising), or pass "
            f"dict({name}.items()) to measure just the entries that exist at the time"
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
    """Have the block remember where its rows came from, if that is an indexed component."""
    if not isinstance(given, IndexedComponent) or not given.is_indexed():
        return
    block._lpmodel_source = Source(given)
    if any(subset.ctype is ContinuousSet for subset in given.index_set().subsets()):
        # It stays empty. pyomo.dae calls its rule for each new point, whichever solver comes afterwards.
        block.new_rows = pyo.Expression(given.index_set(), rule=_no_new_row)


def _no_new_row(block: BlockData, *index: Hashable) -> object:
    if block.active:
        block._lpmodel_source.require_known(block, index[0] if len(index) == 1 else index)
    return pyo.Expression.Skip


def require_current(block: BlockData) -> None:
    """Refuse a block whose source has changed."""
    if hasattr(block, "_lpmodel_source"):
        block._lpmodel_source.require_unchanged(block)
