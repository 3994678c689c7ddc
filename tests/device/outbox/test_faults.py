"""The benchmarks' ordeals, with real processes, in small."""

from device.storage.store import Store
from tests.support.crowd import crowd
from tests.support.relay import Reply
from tests.support.server_rig import fabricate
from tests.support.serving import receipt_for
from tests.support.upload_faults import KINDS, Ordeal


def test_every_kind_of_fault_leaves_each_block_stored_once(tmp_path):
    outcome = Ordeal(tmp_path, 2 * len(KINDS), seed=2).run()
    assert outcome.injected == dict.fromkeys(KINDS, 2)
    assert outcome.violations == []


def test_the_ordeal_notices_a_workstation_that_lies(tmp_path):
    class Lying(Ordeal):
        def handle(self, exchange):
            self.planned.clear()
            return Reply(201, receipt_for(exchange)) if exchange.method == "PUT" else super().handle(exchange)

    violations = "\n".join(Lying(tmp_path, 1, seed=0).run().violations)
    assert "pruned before the archive held it" in violations and "missing" in violations


def test_boxes_uploading_at_once_lose_nothing(tmp_path, archive):
    stores = [Store(tmp_path / f"box-{i}") for i in range(6)]
    for store in stores * 2:
        fabricate(store, 1)
    faults, _, _ = crowd(archive, stores, worker=False)
    assert faults == [] and len(archive.ids()) == 12
