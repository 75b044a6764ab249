"""A result file as a lazy xarray Dataset."""

import time
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray
from xarray.backends import AbstractDataStore, BackendArray, StoreBackendEntrypoint
from xarray.core import indexing

from fastdemog._store.schema import REPLICATE, replicate_coordinate
from fastdemog._store.source import DAMAGE, Source, study_text

#: A read that meets a running writer's commit fails, and succeeds when repeated.
_PAUSES = (0.02, 0.1, 0.3)


class _Array(BackendArray):
    def __init__(self, source: Source, name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.source, self.name, self.shape, self.dtype = source, name, shape, dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        pauses = list(_PAUSES)
        while True:
            view = self.source.view()
            try:
                with h5py.File(view, "r") as file:
                    return np.asarray(file[self.name][key])
            except DAMAGE as error:
                if not pauses:
                    problem = f"{self.name} cannot be read from {self.source.name}"
                    raise OSError(f"{problem}, which is damaged or is still being written: {error}") from error
                time.sleep(pauses.pop(0))


class _Store(AbstractDataStore):
    def __init__(self, source: Source) -> None:
        self.source = source
        self.contents: dict[str, xarray.Variable] = {}
        with source.checked() as file:
            try:
                with h5netcdf.File(source.view(), "r") as netcdf:
                    self.attributes = _plain(netcdf.attrs) | {"study": study_text(file)}
                    for name, variable in netcdf.variables.items():
                        self.contents[name] = self._variable(name, variable, file[name])
            except (*DAMAGE, ValueError) as error:
                raise source.damaged(str(error)) from None

    def _variable(self, name: str, variable: Any, stored: h5py.Dataset) -> xarray.Variable:
        data: Any
        if h5py.check_string_dtype(stored.dtype):
            data = np.array(stored.asstr()[()], dtype=str)
        else:
            data = indexing.LazilyIndexedArray(_Array(self.source, name, stored.shape, stored.dtype))
        attributes = _plain(variable.attrs)
        encoding = {"_FillValue": attributes.pop("_FillValue")} if "_FillValue" in attributes else {}
        if stored.chunks:
            encoding["preferred_chunks"] = dict(zip(variable.dimensions, stored.chunks, strict=True))
        return xarray.Variable(variable.dimensions, data, attributes, encoding)

    def get_variables(self) -> dict[str, xarray.Variable]:
        return self.contents

    def get_attrs(self) -> dict[str, Any]:
        return self.attributes

    def get_encoding(self) -> dict[str, Any]:
        return {"source": str(self.source.path)}

    def close(self) -> None:
        self.source.close()


def lazy_dataset(source: Source) -> xarray.Dataset:
    store = _Store(source)
    counted = store.contents.get(REPLICATE)
    # xarray would read a billion labels to index them. A part that another program cut out keeps its own.
    if counted is not None and counted.size == store.attributes.get("replicates"):
        del store.contents[REPLICATE]
    else:
        counted = None
    dataset = xarray.open_dataset(store, engine=StoreBackendEntrypoint, decode_timedelta=False)
    if counted is not None:
        dataset = dataset.assign_coords(replicate_coordinate(counted.size))
        dataset.set_close(source.close)
    return dataset


def _plain(attributes: Any) -> dict[str, Any]:
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in attributes.items()}
