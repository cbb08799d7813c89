"""Files that are no case, named for what they are."""

import re
from pathlib import Path

from ucjax.model.errors import InputError

_MATPOWER = (
    "a MATPOWER case, which has a grid and one hour, but no horizon, up times or initial state. "
    "Save its bus, branch and gen matrices as buses.csv, lines.csv and units.csv in one folder, "
    "and add demand.csv; docs/tables.md lists the columns"
)
_AMPL = (
    "an AMPL or Pyomo {}, whose meaning depends on the program that reads it. Write the units and "
    "the demand as tables (`ucjax init` writes an example), or have Egret save the case as JSON"
)


def refuse_known(path: Path, data: bytes) -> None:
    """Say what to do with a file that is no case, if its kind is known."""
    head, suffix = data[:20_000].lstrip(), Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".csv", ".tsv"):
        raise InputError(f"{path}: one table is not a case. Give --units FILE --demand FILE")
    if head.startswith(b"{") or b"\x00" in head[:4]:
        return
    if suffix in (".m", ".mat") or re.search(rb"mpc\.(bus|baseMVA|version)\s*=", head):
        raise InputError(f"{path}: this is {_MATPOWER}")
    if suffix in (".mod", ".dat") or re.search(rb"^\s*(param|set) +\w*.*:=", head, re.MULTILINE):
        kind = "model" if suffix == ".mod" else "data file"
        raise InputError(f"{path}: this is {_AMPL.format(kind)}")
