"""Looks inside a .tflite file, and drops what no interpreter reads."""

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

_OPERATORS = {code: name for name, code in vars(schema.BuiltinOperator).items() if name.isupper()}
_TYPES = {code: name.lower() for name, code in vars(schema.TensorType).items() if name.isupper()}
_BUFFER_ALIGNMENT = 16  # bytes; the schema's force_align, which the Python classes ignore


def operators(tflite: bytes) -> list[str]:
    """The distinct operators, by their names in the schema. A Flex operator is `CUSTOM`."""
    model = schema.Model.GetRootAs(tflite)
    codes = (model.OperatorCodes(i) for i in range(model.OperatorCodesLength()))
    return sorted({_OPERATORS[code.BuiltinCode()] for code in codes})


def tensor_types(tflite: bytes) -> set[str]:
    model = schema.Model.GetRootAs(tflite)
    graphs = (model.Subgraphs(i) for i in range(model.SubgraphsLength()))
    return {_TYPES[g.Tensors(i).Type()] for g in graphs for i in range(g.TensorsLength())}


def sparsity(tflite: bytes) -> float:
    """The share of zeros in the constants of two or more axes, which are the kernels."""
    model = schema.Model.GetRootAs(tflite)
    kernels = {}
    for graph in (model.Subgraphs(i) for i in range(model.SubgraphsLength())):
        for tensor in (graph.Tensors(i) for i in range(graph.TensorsLength())):
            buffer, dtype = model.Buffers(tensor.Buffer()), _TYPES[tensor.Type()]
            if buffer.DataLength() and tensor.ShapeLength() > 1 and dtype in ("float32", "int8"):
                kernels[tensor.Buffer()] = buffer.DataAsNumpy().view(dtype)
    weights = sum(kernel.size for kernel in kernels.values())
    return float(1 - sum(map(np.count_nonzero, kernels.values())) / weights) if weights else 0.0


class _SharingBuilder(flatbuffers.Builder):
    """Stores equal vectors once. Each output channel has two 8-byte zero points, all of them 0."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._offsets: dict[tuple[str, bytes], int] = {}

    def CreateNumpyVector(self, x: np.ndarray) -> int:
        key = (x.dtype.str, x.tobytes())
        if key not in self._offsets:
            if x.dtype == np.uint8:
                self.Prep(_BUFFER_ALIGNMENT, x.size)
            self._offsets[key] = super().CreateNumpyVector(x)
        return self._offsets[key]


def compact(tflite: bytes) -> bytes:
    """The same network without names, metadata, needless reshapes and repeated vectors."""
    model = schema.ModelT.InitFromPackedBuf(tflite, 0)
    model.description = model.metadata = model.metadataBuffer = model.signatureDefs = None
    for graph in model.subgraphs:
        _bypass_reshapes(graph, [_OPERATORS[code.builtinCode] for code in model.operatorCodes])
        _drop_unused_tensors(graph)
        graph.name = None
    steps = [step for graph in model.subgraphs for step in graph.operators or ()]
    for step in steps:
        if isinstance(step.builtinOptions, schema.FullyConnectedOptionsT):
            # With int8 weights only, LiteRT's correction for an offset input fails on long rows.
            step.builtinOptions.asymmetricQuantizeInputs = False
    model.operatorCodes = _keep_used(model.operatorCodes, steps, "opcodeIndex")
    tensors = [tensor for graph in model.subgraphs for tensor in graph.tensors]
    for tensor in tensors:
        tensor.name = None
        if model.buffers[tensor.buffer].data is None:
            tensor.buffer = 0  # the schema's empty buffer, which stays first as inputs use it
    model.buffers = _keep_used(model.buffers, tensors, "buffer")
    builder = _SharingBuilder(len(tflite))
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    return bytes(builder.Output())


def _bypass_reshapes(graph: schema.SubGraphT, names: list[str]) -> None:
    """The converter flattens a one-column term of an ADD, which then works for one minute only."""
    steps = graph.operators or []
    before_reshape = {s.outputs[0]: s.inputs[0] for s in steps if names[s.opcodeIndex] == "RESHAPE"}
    for add in (step for step in steps if names[step.opcodeIndex] == "ADD"):
        whole = graph.tensors[add.outputs[0]].shape
        add.inputs = [
            before_reshape[term]
            if term in before_reshape
            and np.array_equal(graph.tensors[before_reshape[term]].shape, whole)
            else term
            for term in add.inputs
        ]
    read = {*graph.outputs, *(index for step in steps for index in step.inputs)}
    graph.operators = [s for s in steps if not {*s.outputs} <= before_reshape.keys() - read]


def _drop_unused_tensors(graph: schema.SubGraphT) -> None:
    lists = [
        (owner, field)
        for owner in (graph, *graph.operators)
        for field in ("inputs", "outputs", "intermediates")
        if getattr(owner, field, None) is not None
    ]
    used = sorted({index for owner, field in lists for index in getattr(owner, field)} - {-1})
    renumbered = {old: new for new, old in enumerate(used)} | {-1: -1}  # -1 is an absent input
    for owner, field in lists:
        setattr(owner, field, np.array([renumbered[i] for i in getattr(owner, field)], np.int32))
    graph.tensors = [graph.tensors[index] for index in used]


def _keep_used(table: list, users: list, field: str) -> list:
    """The entries of `table` that some user's `field` points to, with the users renumbered."""
    used = sorted({getattr(user, field) for user in users})
    renumbered = {old: new for new, old in enumerate(used)}
    for user in users:
        setattr(user, field, renumbered[getattr(user, field)])
    return [table[index] for index in used]
