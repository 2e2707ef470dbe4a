"""Requests and answers as JSON. A stock service carries them, since we build no interfaces."""

import base64
import json
from typing import Any

import numpy as np
from rcl_interfaces.srv import SetParametersAtomically

SERVICE, Service = "_calibration", SetParametersAtomically
_ARRAY = "__array__"


def encode(document: Any) -> str:
    def packed(array: Any) -> dict[str, Any]:
        data = np.asarray(array, "<f8")
        return {_ARRAY: base64.b64encode(data.tobytes()).decode(), "shape": data.shape}

    return json.dumps(document, default=packed)


def decode(text: str) -> Any:
    def unpacked(entry: dict[str, Any]) -> Any:
        if _ARRAY not in entry:
            return entry
        return np.frombuffer(base64.b64decode(entry[_ARRAY]), "<f8").reshape(entry["shape"])

    return json.loads(text, object_hook=unpacked)
