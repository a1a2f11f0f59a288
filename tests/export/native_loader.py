"""Runs a SavedModel through TensorFlow's C API, whose loader is the one that Serving calls.

    python native_loader.py TENSORFLOW_FOLDER VERSION_FOLDER < job.json

The job names each signature's tensors and lists the calls. Nothing but NumPy is imported.
"""

import ctypes
import json
import os
import sys
from ctypes import c_char_p, c_int, c_int64, c_size_t, c_void_p
from pathlib import Path

import numpy as np

TYPE_CODES = {"float32": 1, "float64": 2, "int32": 3}
TYPE_NAMES = {code: name for name, code in TYPE_CODES.items()}
RETURNS = {
    c_void_p: "NewStatus NewGraph NewSessionOptions LoadSessionFromSavedModel "
    "GraphOperationByName AllocateTensor TensorData",
    c_char_p: "Message",
    c_int64: "Dim",
    c_size_t: "TensorByteSize",
}


class Port(ctypes.Structure):
    _fields_ = (("operation", c_void_p), ("index", c_int))


class Session:
    def __init__(self, tensorflow, folder):
        for name in ("libtensorflow_framework.so.2", "libtensorflow_cc.so.2"):
            self.api = ctypes.CDLL(str(Path(tensorflow, name)), os.RTLD_LAZY | os.RTLD_GLOBAL)
        for kind, names in RETURNS.items():
            for name in names.split():
                getattr(self.api, f"TF_{name}").restype = kind
        api = self.api
        self.status, self.graph = c_void_p(api.TF_NewStatus()), c_void_p(api.TF_NewGraph())
        options, tags = c_void_p(api.TF_NewSessionOptions()), (c_char_p * 1)(b"serve")
        loaded = api.TF_LoadSessionFromSavedModel(
            options, None, folder.encode(), tags, 1, self.graph, None, self.status
        )
        self.raise_any_error()
        self.session = c_void_p(loaded)

    def run(self, signature, inputs):
        feeds, fetches = signature["inputs"], signature["outputs"]
        arrays = [np.array(inputs[name], kind) for name, (_, kind) in feeds.items()]
        given = (c_void_p * len(feeds))(*map(self.tensor, arrays))
        found = (c_void_p * len(fetches))()
        self.api.TF_SessionRun(
            *(self.session, None),
            *(self.ports(feeds), given, len(feeds)),
            *(self.ports(fetches), found, len(fetches)),
            *(None, 0, None, self.status),
        )
        self.raise_any_error()
        return {name: self.array(c_void_p(at)) for name, at in zip(fetches, found, strict=True)}

    def ports(self, tensors):
        places = [name.encode().split(b":") for name, _ in tensors.values()]
        find = self.api.TF_GraphOperationByName
        return (Port * len(places))(*(Port(find(self.graph, op), int(n)) for op, n in places))

    def tensor(self, array):
        shape, code = (c_int64 * array.ndim)(*array.shape), TYPE_CODES[array.dtype.name]
        tensor = self.api.TF_AllocateTensor(code, shape, array.ndim, c_size_t(array.nbytes))
        ctypes.memmove(self.api.TF_TensorData(c_void_p(tensor)), array.tobytes(), array.nbytes)
        return tensor

    def array(self, tensor):
        api = self.api
        content = ctypes.string_at(api.TF_TensorData(tensor), api.TF_TensorByteSize(tensor))
        shape = [api.TF_Dim(tensor, axis) for axis in range(api.TF_NumDims(tensor))]
        return np.frombuffer(content, TYPE_NAMES[api.TF_TensorType(tensor)]).reshape(shape)

    def raise_any_error(self):
        if self.api.TF_GetCode(self.status):
            raise RuntimeError(self.api.TF_Message(self.status).decode())


def answer(session, signature, inputs):
    """A step without a state is run once for each row of its inputs, from zeros."""
    if "state" not in signature["inputs"] or "state" in inputs:
        return session.run(signature, inputs)
    steps = [{"state": np.zeros((1, signature["state_size"]))}]
    for row in zip(*inputs.values(), strict=True):
        given = {name: [cell] for name, cell in zip(inputs, row, strict=True)}
        steps.append(session.run(signature, given | {"state": steps[-1].pop("state")}))
    return {name: np.stack([step[name] for step in steps[1:]], 1) for name in steps[1]}


if __name__ == "__main__":
    session, job, answers = Session(*sys.argv[1:]), json.load(sys.stdin), {}
    for label, (name, inputs) in job["calls"].items():
        try:
            answers[label] = answer(session, job["signatures"][name], inputs)
        except RuntimeError as error:
            answers[label] = str(error)
    json.dump(answers, sys.stdout, default=np.ndarray.tolist)
