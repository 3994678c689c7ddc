"""A new identity for a cloned card. What it recorded under the old one is kept, and still uploaded."""

from device.common.atomic import make_directory, sync_directory
from device.common.errors import storing
from device.common.locks import locked
from device.outbox.queue import Outbox
from device.storage.calibration_file import calibration_path
from device.storage.store import Store
from wavefive_base.errors import OperationError


def renew(store: Store, *, keep_calibration: bool = False) -> list[str]:
    """Returns lines for whoever asked, with what is left to do."""
    outbox, calibration = Outbox(store), calibration_path(store.root, simulated=False)
    sets_aside = calibration.exists() and not keep_calibration
    with storing(store.root):
        make_directory(outbox.folder)
        with locked(outbox.folder, wait=False) as is_ours:
            if not is_ours:
                raise OperationError("an upload is under way; try again when it has ended")
            if sets_aside:  # it was made with the other box's earphones
                calibration.replace(calibration.with_name("cloned-calibration.json"))
                sync_directory(store.root)
            outbox.forget_workstation()
            old, new = store.renew_identity()
    return [
        f"This box is now {new}; it was {old}. Its results are kept.",
        f"Enrol it under a name of its own: wavefive-lab enrol NAME --box-id {new}",
        *["The copied calibration is set aside. Calibrate this box before it screens."] * sets_aside,
    ]
