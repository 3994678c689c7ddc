"""The benchmark's thousand faults from box to hospital, in small."""

from tests.support.programme_faults import SHARES, Ordeal


def test_every_kind_of_fault_leaves_archive_list_and_hospital_right(tmp_path):
    verdict = Ordeal(tmp_path, 30, seed=3).run()
    assert verdict.injected.keys() == SHARES.keys()
    assert verdict.violations == []


def test_without_reconciling_a_restore_loses_results(tmp_path):
    ordeal = Ordeal(tmp_path, 0, seed=3, reconciles=False)
    ordeal.plan = ["restored from an old backup", "pruned", "box killed"]
    assert any("results are missing" in one for one in ordeal.run().violations)
