"""Reads the runs back out of a viewer page, without a browser."""

import base64
import gzip
import json
import re

import numpy as np


def scenes_in(path):
    texts = re.findall(r'class="scene">([^<]*)<', path.read_text("utf-8"))
    return [unpack(base64.b64decode(text)) for text in texts]


def unpack(packed):
    data = gzip.decompress(packed)
    end = 4 + int.from_bytes(data[:4], "little")

    def array(entry):
        if "packedAt" not in entry:
            return entry
        (length, *rest), count = entry["shape"], entry["planes"]
        size = int(np.prod(entry["shape"]))
        planes = np.frombuffer(data, np.uint8, count * size, end + entry["packedAt"])
        folded = 256 ** np.arange(count) @ planes.reshape(count, size).astype(np.int64)
        steps = np.where(folded % 2, -(folded + 1) // 2, folded // 2).reshape(*rest, length)
        for _ in range(entry["differences"]):
            steps = steps.cumsum(axis=-1)
        return np.moveaxis(np.where(steps == 2**46, np.nan, steps * entry["step"]), -1, 0)

    return json.loads(data[4:end], object_hook=array)
