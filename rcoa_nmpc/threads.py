"""One thread for the maths libraries: the matrices are small, so a pool of threads only adds jitter."""

import os

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def prefer_one_thread() -> None:
    """Set the limits that the user has not. It acts only before NumPy is imported."""
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
