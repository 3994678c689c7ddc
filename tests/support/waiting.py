import time

DEADLINE_S = 180.0


def wait_for(condition, describe=lambda: "", deadline_s=DEADLINE_S):
    """The first true value of `condition()`."""
    end = time.monotonic() + deadline_s
    while not (value := condition()):
        assert time.monotonic() < end, f"waited in vain\n{describe()}"
        time.sleep(0.01)
    return value
