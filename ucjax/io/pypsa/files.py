"""Opening a network that PyPSA has exported."""

import contextlib
import logging
import warnings
from pathlib import Path
from typing import Any

from ucjax.model.errors import InputError


def recognises(path: Path) -> bool:
    """Whether this is a netCDF or HDF5 file, or a folder of PyPSA's CSV files."""
    if path.is_dir():
        own = (path / name for name in ("network.csv", "snapshots.csv"))
        return any(file.exists() for file in own) and not (path / "units.csv").exists()
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():  # opening a pipe would use it up
            with open(path, "rb") as file:
                return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
    return False


def opened(path: Path) -> Any:
    """The network. PyPSA is kept from the internet, and from logging."""
    try:
        import pypsa
    except ImportError:
        raise InputError(
            f'{path}: this is a PyPSA network. To read it, run: pip install "ucjax[pypsa]"'
        ) from None
    logger = logging.getLogger("pypsa")
    level, placeholder = logger.level, logging.NullHandler()
    try:
        logging.root.addHandler(placeholder)  # without a handler, PyPSA would turn on INFO for all
        logger.setLevel(logging.ERROR)
        with (
            pypsa.option_context("general.allow_network_requests", False),
            warnings.catch_warnings(action="ignore"),
        ):
            network = pypsa.Network()
            if path.is_dir():
                network.import_from_csv_folder(path.resolve())
            elif path.suffix.lower() == ".h5":
                network.import_from_hdf5(path.resolve())
            else:
                network.import_from_netcdf(path.resolve())
    except Exception as error:  # PyPSA raises whatever pandas and netCDF do
        raise InputError(f"{path}: PyPSA cannot read it: {error}") from None
    finally:
        logger.setLevel(level)
        logging.root.removeHandler(placeholder)
    return network
