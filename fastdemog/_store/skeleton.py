"""The file of a run before any work is done."""

import io
from typing import Any

import h5netcdf
import h5py
import numpy as np

from fastdemog._job import Layout
from fastdemog._store import schema
from fastdemog._store.chunks import CHUNK_VALUES, chunk_shape
from fastdemog._store.provenance import RECORD, root_attributes

#: The structures of HDF5 1.8, which every netCDF-4 library reads. Later ones mark a file as open until it is closed.
LIBRARY_VERSIONS = ("v108", "v108")
#: Replicates beyond these are labelled as their rows are written, since a billion labels would delay the start.
_LABELLED_AT_ONCE = 8 * CHUNK_VALUES
_NODE_CHUNK_BYTES = 1 << 14


def skeleton(layout: Layout, attributes: dict[str, Any]) -> memoryview:
    """The bytes of the file. Chunks take no space until they are written, and read as NaN until then."""
    image = io.BytesIO()
    with h5netcdf.File(image, "w", libver=LIBRARY_VERSIONS) as file:
        file.attrs.update(root_attributes(attributes | {"complete": 0, "replicates_done": 0}))
        for name, (values, described) in schema.labels(layout).items():
            file.dimensions[name] = len(values)
            textual = values.dtype.kind == "U"
            variable = file.create_variable(name, (name,), h5py.string_dtype() if textual else values.dtype)
            if len(values):
                variable[:] = values.astype(object) if textual else values
            variable.attrs.update(described)
        if layout.per_replicate:
            _add_replicate_labels(file, layout.replicates)
        for field in schema.row_fields(layout) + schema.summary_fields(layout):
            chunks = chunk_shape(field.shape)
            variable = file.create_variable(field.name, field.dims, "<f8", fillvalue=np.nan, chunks=chunks)
            variable.attrs.update(field.attributes)
        record = file.create_group(RECORD)
        record.create_variable("study", (), h5py.string_dtype())[...] = attributes["study"]
        record.create_variable("node_format", (), h5py.string_dtype())[...] = ""
        record.dimensions["node_byte"] = None
        record.create_variable("nodes", ("node_byte",), "u1", chunks=(_NODE_CHUNK_BYTES,))
    if layout.per_replicate:
        with h5py.File(image, "r+", libver=LIBRARY_VERSIONS) as file:
            # With this attribute, xarray would turn the labels into floats.
            del file[schema.REPLICATE].attrs["_FillValue"]
    return image.getbuffer()


def _add_replicate_labels(file: h5netcdf.File, replicates: int) -> None:
    name = schema.REPLICATE
    file.dimensions[name] = replicates
    dtype = "<i4" if replicates < 2**31 else "<i8"
    variable = file.create_variable(name, (name,), dtype, fillvalue=-1, chunks=(min(replicates, CHUNK_VALUES),))
    labelled = min(replicates, _LABELLED_AT_ONCE)
    variable[:labelled] = np.arange(labelled)
    variable.attrs.update(schema.REPLICATE_ATTRIBUTES)
