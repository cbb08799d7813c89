"""XLA's flags. One that it does not know ends the process, and they change between releases."""

import functools
import re
import subprocess
import sys


@functools.cache
def unknown_flags(flags: str) -> tuple[str, ...]:
    """Those of these flags that the installed XLA would abort on, found in a process of its own."""
    code = f"import os; os.environ['XLA_FLAGS'] = {flags!r}; import jax; jax.devices('cpu')"
    probe = subprocess.run(
        [sys.executable, "-c", "import os; os.environ['JAX_PLATFORMS'] = 'cpu'; " + code],
        capture_output=True,
        text=True,
        errors="replace",
    )
    found = re.search(r"Unknown flags? in XLA_FLAGS: (.*)", probe.stderr)
    return tuple(found[1].split()) if found else ()


def without_unknown(flags: str) -> str:
    """These flags, less the unknown ones."""
    return " ".join(flag for flag in flags.split() if flag not in unknown_flags(flags))
