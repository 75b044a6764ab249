"""Saving a result that is already in memory."""

import io
import os
from typing import TYPE_CHECKING

from fastdemog._errors import refuse
from fastdemog._store import disk, outputs
from fastdemog._store.provenance import RECORD, root_attributes, variable_attributes
from fastdemog._variables import CATALOGUE

if TYPE_CHECKING:
    import xarray


def check_output(path: str | os.PathLike[str], overwrite: bool) -> None:
    """Refuse, before any work starts, an output that could not be saved."""
    target = outputs.real_path(path)
    outputs.check_writable(target)
    if target.exists() and not overwrite:
        remedy = "Choose another output, or replace this one with --overwrite (overwrite=True)."
        raise refuse(str(path), "the output already exists", remedy)


def save_dataset(dataset: "xarray.Dataset", path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Write a Dataset with the attributes of `provenance`. The output appears whole or not at all."""
    check_output(path, overwrite)
    image = _file_image(dataset)
    target = outputs.real_path(path)
    with outputs.locked(target):
        check_output(path, overwrite)
        try:
            disk.write_file(outputs.draft_of(target), image.getbuffer())
        except OSError as error:
            raise outputs.write_failure(error, target) from error
        outputs.publish(outputs.draft_of(target), target)


def _file_image(dataset: "xarray.Dataset") -> io.BytesIO:
    """The file, built in memory because HDF5 cannot recover from a full disk."""
    import h5netcdf
    import h5py

    stored = dataset.drop_encoding().copy()
    stored.attrs = root_attributes(dataset.attrs)
    for key, variable in stored.variables.items():
        name = str(key)
        description = CATALOGUE[name].description if name in CATALOGUE else name.replace("_", " ")
        variable.attrs = variable_attributes(name, description) | variable.attrs
    image = io.BytesIO()
    stored.to_netcdf(image, engine="h5netcdf")
    with h5netcdf.File(image, "r+") as file:
        study = file.create_group(RECORD).create_variable("study", (), h5py.string_dtype())
        study[...] = dataset.attrs["study"]
    return image
