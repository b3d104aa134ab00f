"""HDF5, and the formats built on it or like it: MATLAB 7.3 and NetCDF."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .cells import add_variables
from .hdf5_cells import Variables, is_octaves
from .names import names_a_companion, names_a_setting, unit_of
from .quadriga_lib import check_links
from .stored import (
    Contents,
    Stored,
    add_array,
    check_expansion,
    in_memory,
    optional_module,
    reading,
    with_fields_joined,
)

OCTAVE_FORMAT = "Octave HDF5"
_NETCDF_FILL = np.float32(9.96921e36)  # what NetCDF holds where nothing was written
_PLAUSIBLE_COMPRESSION = 20
_CONVENTIONS = ("scale_factor", "add_offset", "_FillValue", "missing_value", "units", "unit")
_BARE_DIMENSION = "This is a netCDF dimension"  # NetCDF 4 stores zeros for one that has no coordinates


def _unpacked(array: Stored, attributes: Mapping[str, Any]) -> Stored:
    """Apply NetCDF's conventions: fill values become NaN, packed integers are scaled, and units are stated."""
    array = with_fields_joined(array)
    if array.dtype.kind not in "iufc":
        return array
    scale, offset = attributes.get("scale_factor", 1.0), attributes.get("add_offset", 0.0)
    fills = [np.asarray(attributes[name]) for name in ("_FillValue", "missing_value") if name in attributes]
    fills = [fill[fill.dtype.names[0]] if fill.dtype.names else fill.real for fill in fills]
    unit = next(iter(np.ravel(attributes.get("units", attributes.get("unit", "")))), "")  # NetCDF may list it

    def read(key: tuple[slice, ...]) -> np.ndarray:
        values = np.asarray(array.read(key))
        missing = values.real == _NETCDF_FILL
        for fill in fills:
            missing |= np.isin(values.real, fill) & ((values.imag == 0) | np.isin(values.imag, fill))
        if array.dtype.kind == "c":
            return np.where(missing, np.nan, values) if missing.any() else values
        return np.where(missing, np.nan, values.astype(float) * scale + offset)

    unit = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
    return replace(array, read=read, unit=unit_of(unit), marks_unwritten=array.marks_unwritten or bool(fills))


def _read_dataset(path: str, reference: Any, reverse: bool, key: tuple[slice, ...]) -> np.ndarray:
    with reading(path), optional_module("h5py").File(path, "r") as file:
        dataset = file[reference]
        name = reference if isinstance(reference, str) else "an array"
        check_expansion(path, f"one chunk of {name}", math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)
        if dataset.nbytes > _PLAUSIBLE_COMPRESSION * dataset.id.get_storage_size():
            check_expansion(path, name, dataset.nbytes)
        return dataset[key[::-1]].T if reverse else dataset[key]


def _axis_names(dataset: Any) -> tuple[str, ...]:
    return tuple(axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in dataset.dims)


def _lazy(path: str, dataset: Any, name: str = "", reverse: bool = False) -> Stored | str:
    if dataset.is_virtual or dataset.external:
        return "its data lies in another file"
    read = partial(_read_dataset, path, name or dataset.ref, reverse)
    if reverse:
        return Stored(name.replace("/", "."), dataset.shape[::-1], dataset.dtype, read)
    is_netcdf = path.lower().endswith((".nc", ".nc4"))
    array = Stored(name, dataset.shape, dataset.dtype, read, _axis_names(dataset), marks_unwritten=is_netcdf)
    return _unpacked(array, {key: dataset.attrs[key] for key in _CONVENTIONS if key in dataset.attrs})


def _add_attributes(contents: Contents, name: str, item: Any) -> None:
    """A subcarrier spacing, delays, or a tool's settings may be attributes."""
    for key in item.attrs:
        if names_a_companion(key) or (names_a_setting(key) and np.asarray(item.attrs[key]).dtype.kind in "iuf"):
            add_array(contents, in_memory(f"{name}/{key}".lstrip("/"), np.asarray(item.attrs[key])))


def open_hdf5(path: str, is_matlab: bool, wanted: tuple[str, ...] | None) -> Contents:
    """MATLAB and Octave store their axes in reverse; they are given here as those programs show them."""
    h5py, contents = optional_module("h5py"), Contents(path, "MATLAB 7.3" if is_matlab else "HDF5")

    def visit(name: str, item: Any) -> None:
        _add_attributes(contents, name, item)
        if not isinstance(item, h5py.Dataset) or item.shape is None or _BARE_DIMENSION in str(item.attrs.get("NAME")):
            return
        add_array(contents, _lazy(path, item, name, reverse="MATLAB_class" in item.attrs), name)

    with h5py.File(path, "r") as file:
        reader, variables = Variables(partial(_lazy, path, reverse=True)), {}
        for name in file:
            if name.startswith("#") or not isinstance(file.get(name, getlink=True), h5py.HardLink):
                continue
            if is_octaves(item := file[name]):
                variables[name], contents.format = reader.octave(item), OCTAVE_FORMAT
            elif is_matlab or "MATLAB_class" in item.attrs:
                variables[name] = reader.matlab(item)
        add_variables(contents, variables, wanted)
        _add_attributes(contents, "", file)
        if not is_matlab:
            own = {"#refs#", *variables}
            file.visititems(lambda name, item: None if name.partition("/")[0] in own else visit(name, item))
            check_links(contents, file)
        for name in {name.lstrip("/") for name in wanted or ()} - set(contents.names()):  # second names, and H/value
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
        array = Stored(name, shape, dtype, partial(_read_classic, path, name), axes, marks_unwritten=True)
        add_array(contents, _unpacked(array, attributes))
    return contents
