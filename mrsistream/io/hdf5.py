"""Opening an HDF5 file to read, whoever else has it open."""

from pathlib import Path

import h5py


def open_hdf5(path: Path) -> h5py.File:
    """Without a lock, which some network drives lack and which would hold up a writer.

    But HDF5 refuses a file that this process has open with other locking, and does not say with which.
    """
    for locking in (False, "best-effort"):
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if "locking" not in str(error):
                raise
    return h5py.File(path, "r", locking=True)
