"""A fit or a closed loop as one netCDF file: its groups, with its card and format version as attributes of the root."""

import hashlib
import io
import os
from pathlib import Path

import numpy as np
import xarray as xr

from fishstan._files import FIT, LOOP, Kind, replacing
from fishstan.core import labels
from fishstan.errors import DataError

FIT_FORMAT = 2
"""Format 2 added groups, and cards of format 2. A file of format 1 is read as it is."""
LOOP_FORMAT = 1
LOOP_GROUP = "closed_loop"
_STAMPS = {FIT: ("fishstan_format", FIT_FORMAT), LOOP: ("fishstan_loop", LOOP_FORMAT)}


def _checksum(idata: xr.DataTree) -> str:
    """Of the card and every number. HDF5 alone would not notice a changed byte in either."""
    digest = hashlib.sha256(idata.attrs["card"].encode(errors="replace"))
    for group in sorted(idata.children):
        for name, values in sorted(idata[group].to_dataset().variables.items(), key=lambda item: str(item[0])):
            numeric = values.dtype.kind in "biuf"
            digest.update(f"{group}/{name}".encode())
            digest.update(
                np.ascontiguousarray(values, "<f8").tobytes()
                if numeric
                else "\0".join(map(str, np.ravel(values))).encode(errors="replace")
            )
    return digest.hexdigest()


def _kind(idata: xr.DataTree) -> Kind:
    return LOOP if LOOP_GROUP in idata.children else FIT


def _as_netcdf(tree: xr.DataTree) -> bytes:
    """The file is made in memory, because HDF5 ends the whole process if a write to disk fails.

    `to_netcdf` cannot do that beside a Dask client, whose locks need a file's name.
    """
    import h5netcdf

    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        for node in tree.subtree:
            store = xr.backends.H5NetCDFStore(file, group=node.path, mode="w")
            node.to_dataset(inherit=False).dump_to_store(store)
    return content.getvalue()


def write(idata: xr.DataTree, path: str | os.PathLike[str]) -> None:
    groups = {name: labels.storable(group.to_dataset()) for name, group in idata.children.items()}
    stamped = xr.DataTree.from_dict(groups)
    stamp, version = _STAMPS[_kind(idata)]
    stamped.attrs = idata.attrs | {stamp: version}
    stamped.attrs["checksum"] = _checksum(stamped)
    with replacing(path, _kind(idata)) as scratch:
        scratch.write_bytes(_as_netcdf(stamped))


def _as_saved(stored: xr.DataTree) -> xr.DataTree | None:
    """The reading of the file that has the checksum that was saved with it, if any has."""
    checksum = stored.attrs.pop("checksum", None)
    if not isinstance(stored.attrs.get("card"), str):
        return None
    return next((each for each in labels.readings(stored) if _checksum(each) == checksum), None)


def read(path: str | os.PathLike[str]) -> xr.DataTree:
    """The whole file, in memory, so that nothing later depends on it."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {path}.")
    try:
        with xr.open_datatree(file, engine="h5netcdf", decode_times=False, decode_timedelta=False) as lazy:
            stored = lazy.load()
        idata = _as_saved(stored)
    except Exception as error:  # HDF5 reports damage as almost any type of exception
        raise DataError(f"{path} is damaged, or is not a netCDF file saved by fishstan ({error}).") from None
    stamp, latest = _STAMPS[_kind(stored)]
    version = stored.attrs.get(stamp)
    if not isinstance(version, int | np.integer):
        raise DataError(f"{path} is a netCDF file, but not a fit saved by fishstan: it has no format version.")
    if version > latest:
        raise DataError(
            f"{path} was saved by a newer fishstan, in format {version}. "
            f"This one reads up to format {latest}: upgrade it."
        )
    if idata is None:
        raise DataError(
            f"{path} is damaged, or was changed after it was saved: its contents do not match its checksum."
        )
    for group in idata.subtree:
        for variable in group.variables.values():
            variable.encoding = {}
    return idata
