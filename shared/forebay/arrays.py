"""Array types, and one that a pydantic model can store without losing a bit."""

import base64
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def _pack(array: Floats) -> dict[str, Any]:
    return {"shape": array.shape, "data": base64.b64encode(array.astype("<f8").tobytes()).decode()}


def _unpack(value: Any) -> Floats:
    if isinstance(value, dict):
        return np.frombuffer(base64.b64decode(value["data"]), "<f8").reshape(value["shape"]).copy()
    return np.asarray(value, dtype=np.float64)


StoredFloats = Annotated[Floats, PlainValidator(_unpack), PlainSerializer(_pack)]
