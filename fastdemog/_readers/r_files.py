"""R's .rds, .rda and .RData files as Python objects. No R code is run."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fastdemog._errors import InputError, refuse, shorten
from fastdemog._readers import limits
from fastdemog._readers.files import FilePath, file_kind, open_bytes

_ARRAY_TYPES = frozenset(["LGL", "INT", "REAL"])
_DATA_TYPES = _ARRAY_TYPES | {"SYM", "LIST", "CHAR", "CPLX", "STR", "VEC", "S4", "REF"}


def _parse(path: FilePath, content: bytes) -> Any:
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    def bounded(expand: Any) -> Any:
        # R stores 1:n as three numbers, so a tiny file can ask for any amount of memory.
        def expand_if_small(state: Any) -> Any:
            if state.value[0] > limits.VALUES:
                raise refuse(
                    str(path),
                    f"a sequence exceeds the limit of {limits.VALUES:,} values",
                    "Save only the object needed, with saveRDS().",
                )
            return expand(state)

        return expand_if_small

    expanders = {name: bounded(one) if name.startswith(b"compact") else one for name, one in DEFAULT_ALTREP_MAP.items()}
    return parse_data(content, altrep_constructor_dict=expanders)


def _dates(days: Any, _attributes: Any) -> Any:
    import pandas as pd

    return pd.to_datetime(np.ma.filled(np.ma.asarray(days, dtype=float), np.nan), unit="D").to_numpy()


def _array(values: Any, attributes: Any) -> Any:
    """rdata fails on a named dimension that has no labels, which is how rstan saves its iterations."""
    import xarray as xr

    array = np.reshape(values, attributes["dim"], order="F")
    names = attributes.get("dimnames")
    if not names:
        return array
    is_named = isinstance(names, dict)
    dimensions = [str(name) or f"dim_{axis}" for axis, name in enumerate(names if is_named else [""] * array.ndim)]
    labels = zip(dimensions, names.values() if is_named else names, strict=True)
    return xr.DataArray(array, dims=dimensions, coords={name: own for name, own in labels if own is not None})


def _convert(parsed: Any) -> Any:
    from rdata.conversion import DEFAULT_CLASS_MAP, SimpleConverter, convert_attrs

    class DataConverter(SimpleConverter):
        """Skips code. A fitted model carries functions and environments that rdata cannot always convert."""

        def _convert_next(self, data: Any) -> Any:
            if data is parsed:
                self.default_encoding_used = data.extra.encoding or "utf-8"
                data = data.object
            kind = data.info.type.name
            if kind not in _DATA_TYPES:
                return None
            if kind in _ARRAY_TYPES and "dim" in (attributes := convert_attrs(data, self._convert_next)):
                return _array(data.value, attributes)
            try:
                value = super()._convert_next(data)
            except (ValueError, TypeError, KeyError, AssertionError):
                # One odd object in a workspace must not hide the others.
                if data is parsed.object:
                    raise
                return None
            if kind == "VEC" and isinstance(value, dict) and len(value) < len(data.value):
                # Repeated or empty names would lose elements from a dict.
                return [self._convert_next(element) for element in data.value]
            if kind == "VEC" and len(getattr(value, "columns", data.value)) < len(data.value):
                names = convert_attrs(data, self._convert_next)["names"]
                return value[list(names)]
            return value

    return DataConverter({**DEFAULT_CLASS_MAP, "Date": _dates}).convert(parsed)


def read_r_objects(path: FilePath) -> dict[str, object]:
    """The objects in the file by name; the one object of an .rds file takes the file's stem as its name.

    Vectors and arrays are NumPy arrays, or xarray DataArrays if they have names. Lists are dicts if their names are
    distinct, else lists. Data frames are pandas DataFrames, S4 objects are namespaces, and code is None.
    """
    if file_kind(path) != "r":
        raise refuse(str(path), "this is not an R data file", "Write it in R with saveRDS() or save().")
    with open_bytes(path, limits.R_FILE_BYTES) as file:
        content = file.read()
    is_workspace = content.startswith(b"RD")
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = _parse(path, content)
            del content
            value = _convert(parsed)
        return {str(name): one for name, one in (value or {}).items()} if is_workspace else {Path(path).stem: value}
    except InputError:
        raise
    except Exception as error:  # rdata reports damage and unknown types with many kinds of exception.
        raise refuse(
            str(path),
            f"the R file is damaged or holds an object that cannot be read ({shorten(error, 100)})",
            "Save only the object needed: for draws, saveRDS(coda::as.mcmc.list(samples), 'draws.rds').",
        ) from error
