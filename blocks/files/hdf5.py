"""HDF5, and the formats built on it or like it: MATLAB 7.3 and NetCDF."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .stored import Contents, Stored, add_array, check_expansion, optional_module, reading

_NETCDF_FILL = np.float32(9.96921e36)  # what NetCDF holds where nothing was written
_PLAUSIBLE_COMPRESSION = 20


def _unpacked(array: Stored, attributes: Mapping[str, Any]) -> Stored:
    """Apply NetCDF's conventions: fill values become NaN, and packed integers are scaled."""
    if array.dtype.kind not in "iuf":
        return array
    scale, offset = attributes.get("scale_factor", 1.0), attributes.get("add_offset", 0.0)
    fills = [attributes[name] for name in ("_FillValue", "missing_value") if name in attributes]

    def read(key: tuple[slice, ...]) -> np.ndarray:
        values = array.read(key)
        missing = values == _NETCDF_FILL
        for fill in fills:
            missing |= np.isin(values, fill)
        return np.where(missing, np.nan, values.astype(float) * scale + offset)

    return Stored(array.name, array.shape, array.dtype, read, array.axes)


def _read_dataset(path: str, name: str, reverse: bool, key: tuple[slice, ...]) -> np.ndarray:
    with reading(path), optional_module("h5py").File(path, "r") as file:
        dataset = file[name]
        check_expansion(path, f"one chunk of {name}", math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)
        if dataset.nbytes > _PLAUSIBLE_COMPRESSION * dataset.id.get_storage_size():
            check_expansion(path, name, dataset.nbytes)
        return dataset[key[::-1]].T if reverse else dataset[key]


def _axis_names(dataset: Any) -> tuple[str, ...]:
    return tuple(axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in dataset.dims)


def open_hdf5(path: str, is_matlab: bool, wanted: tuple[str, ...] | None) -> Contents:
    """MATLAB stores its axes in reverse; they are given here as MATLAB shows them."""
    h5py, contents = optional_module("h5py"), Contents(path, "MATLAB 7.3" if is_matlab else "HDF5")

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        kind = item.attrs.get("MATLAB_class", b"")
        reverse = is_matlab or bool(kind)
        label = name.replace("/", ".") if reverse else name
        if item.is_virtual or item.external:
            contents.unusable[label] = "its data lies in another file"
        elif kind in (b"cell", b"char"):
            contents.unusable[label] = f"a {kind.decode()} array; save a numeric array instead"
        else:
            read: Callable = partial(_read_dataset, path, name, reverse)
            shape, axes = (item.shape[::-1], None) if reverse else (item.shape, _axis_names(item))
            packing = {
                k: item.attrs[k]
                for k in ("scale_factor", "add_offset", "_FillValue", "missing_value")
                if k in item.attrs
            }
            add_array(contents, _unpacked(Stored(label, shape, item.dtype, read, axes), packing))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        listed = {array.name for array in contents.arrays}
        for name in {name.lstrip("/") for name in wanted or ()} - listed:  # the walk passes over second names
            if name in file and not isinstance(file.get(name, getlink=True), h5py.ExternalLink):
                visit(name, file[name])
    return contents


def _read_classic(path: str, name: str, key: tuple[slice, ...]) -> np.ndarray:
    from scipy.io import netcdf_file

    with reading(path), netcdf_file(path, mmap=True) as file:
        return file.variables[name].data[key].copy()


def open_classic_netcdf(path: str) -> Contents:
    from scipy.io import netcdf_file

    contents = Contents(path, "NetCDF")
    with netcdf_file(path, mmap=True) as file:
        found = [(k, v.shape, v.data.dtype, v.dimensions, v._attributes) for k, v in file.variables.items()]
    for name, shape, dtype, axes, attributes in found:
        add_array(
            contents,
            _unpacked(Stored(name, shape, dtype, partial(_read_classic, path, name), axes), attributes),
        )
    return contents
