"""Carry out the workstation's orders to erase, and keep them. An order names no baby."""

from collections.abc import Iterable

import msgspec

from device.common.atomic import store_file
from device.common.errors import DamagedRecording
from device.common.sealed import read_limited, seal, unseal
from device.outbox.queue import Outbox
from device.outbox.wire import ErasureOrder
from device.storage.store import Store

ORDERS = "erased.json"
MAX_BYTES = 64 << 20


class _Orders(msgspec.Struct, frozen=True):
    format: int
    orders: dict[str, ErasureOrder]
    done: bool


def read_orders(store: Store) -> dict[str, ErasureOrder]:
    """By recording."""
    return _read(store).orders


def carry_out(store: Store, orders: Iterable[ErasureOrder] = ()) -> int:
    """These, and any that a power cut interrupted. Returns how many were new."""
    before, given = _read(store), {order.id: order for order in orders}
    if before.done and not given:
        return 0
    every = before.orders | given
    store_file(store.root / ORDERS, seal(_Orders(1, every, done=False)))
    store.erase(set(every))
    for name in every:
        Outbox(store).forget(name)
    store_file(store.root / ORDERS, seal(_Orders(1, every, done=True)))
    return len(every) - len(before.orders)


def _read(store: Store) -> _Orders:
    """If the file is lost, the workstation gives its orders again for whatever is still in the log."""
    path = store.root / ORDERS
    try:
        return unseal(read_limited(path, MAX_BYTES), _Orders, path)
    except DamagedRecording:
        return _Orders(1, {}, done=True)
