"""A coordinate's labels in a netCDF file, which holds only numbers and text, and counts dates from an origin."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

_RESOLUTION = "resolution"
"""The attribute that gives the unit, such as "us", in which a coordinate's times were held."""
_UNITS = ("us", "s", "ns", "ms")
_MOST_READINGS = 256


def storable(group: xr.Dataset) -> xr.Dataset:
    """The group with labels that a file can hold. Any that are not numbers or plain times become their text."""
    changed = {}
    for name, labels in group.coords.items():
        values, attrs = labels.to_numpy(), dict(labels.attrs)
        if values.dtype.kind in "mM":
            attrs[_RESOLUTION] = np.datetime_data(values.dtype)[0]
        elif values.dtype.kind in "OU":
            texts = [str(label).replace("\0", r"\0") for label in values.ravel()]
            values = np.array(texts, dtype=str).reshape(values.shape)
        else:
            continue
        changed[name] = xr.Variable(labels.dims, values, attrs)
    return group.assign_coords(changed)


def readings(stored: xr.DataTree) -> Iterator[xr.DataTree]:
    """Each tree that may have been saved as `stored`, a file whose times are not yet decoded.

    There is only one, unless an earlier release saved dates without their resolution, or a missing label as "".
    """
    groups = {name: _with_times(group.to_dataset(inherit=False)) for name, group in stored.children.items()}
    choices: dict[str, Sequence[str]] = {}
    for group in groups.values():
        for name, labels in group.coords.items():
            if possible := _possible(labels):
                choices[str(name)] = possible
            labels.attrs.pop(_RESOLUTION, None)
    for each in itertools.islice(itertools.product(*choices.values()), _MOST_READINGS):
        chosen = dict(zip(choices, each, strict=True))
        try:
            tree = xr.DataTree.from_dict({name: _restored(group, chosen) for name, group in groups.items()})
        except OverflowError:  # these dates cannot be held so finely
            continue
        tree.attrs = dict(stored.attrs)
        yield tree


def _with_times(group: xr.Dataset) -> xr.Dataset:
    """Only labels are decoded: a variable whose unit is "days since 1 May" is a number like any other."""
    counted = xr.Dataset(coords={name: x.variable for name, x in group.coords.items() if "units" in x.attrs})
    dates = xr.coders.CFDatetimeCoder(time_unit="s")  # or finer where that is needed; nanoseconds reach only to 1678
    decoded = xr.decode_cf(counted, decode_times=dates, decode_timedelta=xr.coders.CFTimedeltaCoder())
    return group.assign_coords(decoded.coords)


def _possible(labels: xr.DataArray) -> Sequence[str]:
    """What the file may have lost: the units that times may have had, or the texts that a blank may stand for."""
    if labels.dtype.kind in "mM":
        return [labels.attrs[_RESOLUTION]] if _RESOLUTION in labels.attrs else _UNITS
    if labels.dtype.kind == "U" and (labels.to_numpy() == "").any():
        return ["", "None"]
    return []


def _restored(group: xr.Dataset, chosen: Mapping[str, str]) -> xr.Dataset:
    restored = {}
    for name in chosen.keys() & group.coords.keys():
        values = group[name].to_numpy()
        if values.dtype.kind in "mM":
            restored[name] = group[name].dims, values.astype(f"{values.dtype.kind}8[{chosen[name]}]")
        elif values.dtype.kind == "U":
            restored[name] = group[name].dims, np.where(values == "", chosen[name], values)
    return group.assign_coords(restored)
