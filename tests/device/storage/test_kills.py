"""A few rounds of bench/kills.py, on the real service process."""

from tests.support.kills import Ordeal


def test_the_service_comes_back_from_kills_and_torn_files_with_nothing_lost(tmp_path):
    ordeal = Ordeal(tmp_path, seed=1)
    for moment in ("announcing", "writing a block", "starting", "writing a result"):
        ordeal.kill(moment)
        ordeal.tear()
    ordeal.conclude()
    assert ordeal.failures == []
    assert len(ordeal.announced) >= 2
    assert ordeal.counts["files torn"] == 4

    # The checks themselves notice a loss.
    folder = ordeal.store.path(ordeal.announced[-1].id)
    (folder / "result.json").unlink()
    min(ordeal.blocks.keys() - ordeal.torn).unlink()
    ordeal.check_after_recovery()
    ordeal.check_blocks()
    assert sum("is lost" in failure for failure in ordeal.failures) == 2
