"""An SDP from a file, as named arrays: to store it, to read it back, and to tell it from others."""

import hashlib
from dataclasses import fields
from typing import Any

import numpy as np

from hpcpoly.sdp.data import SdpData
from hpcpoly.storage.store import Stored


def sdp_arrays(data: SdpData) -> dict[str, Any]:
    return {f"sdp/{item.name}": getattr(data, item.name) for item in fields(SdpData)}


def sdp_digest(data: SdpData) -> str:
    parts = (np.asarray(getattr(data, item.name), dtype=float).tobytes() + b"|" for item in fields(SdpData))
    return hashlib.sha256(b"".join(parts)).hexdigest()


def sdp_from(stored: Stored) -> SdpData:
    return SdpData(*(stored.array(f"sdp/{item.name}") for item in fields(SdpData)))
