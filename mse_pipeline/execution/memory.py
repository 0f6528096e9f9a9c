"""Settings that make glibc keep freed memory, which saves about a third of the loop's time.

By default it gives back each procedure's arrays, for the kernel to map and zero anew.
"""

import ctypes
import platform

MALLOC = {
    "MALLOC_TRIM_THRESHOLD_": 2**28,
    "MALLOC_TOP_PAD_": 2**26,
    "MALLOC_MMAP_THRESHOLD_": 2**25,
}
"""As variables for a new process. Their codes in `mallopt` are -1, -2 and -3."""


def keep_freed_memory() -> None:
    """Apply the settings to this process, which must be ours alone."""
    if platform.libc_ver()[0] == "glibc":
        for code, value in enumerate(MALLOC.values(), 1):
            ctypes.CDLL(None).mallopt(-code, value)
