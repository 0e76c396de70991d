"""Rewrites a one-minute series model so that one call scores many minutes.

A series model is convolutions without padding, so a longer input gives one more output for each
added minute, and neighbouring minutes share nearly all their work. The converter freezes the
length into slices and reshapes, which is why LiteRT cannot simply resize the input.
"""

import copy

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

_Op = schema.BuiltinOperator
_SLIDING = {_Op.CONV_2D, _Op.DEPTHWISE_CONV_2D, _Op.AVERAGE_POOL_2D, _Op.MAX_POOL_2D}
_POINTWISE = {_Op.ADD, _Op.MUL, _Op.RELU, _Op.RELU6, _Op.LOGISTIC, _Op.QUANTIZE, _Op.DEQUANTIZE}
_TIME = -2  # Every tensor is (1, ..., time, channels).


def widen(tflite: bytes, extra_points: int) -> bytes | None:
    """The model with `extra_points` more input, or None if it is not such a series model."""
    model = schema.ModelT.InitFromPackedBuf(tflite)
    graph = model.subgraphs[0]
    if len(model.subgraphs) > 1 or any(buffer.offset for buffer in model.buffers):
        return None
    growth = {graph.inputs[0]: extra_points}
    for operator in graph.operators:
        grown = {growth[tensor] for tensor in operator.inputs if tensor in growth}
        if not grown:
            continue
        extra = _widen_operator(model, operator, grown.pop())
        if extra is None or grown:
            return None
        growth[operator.outputs[0]] = extra
    for index, extra in growth.items():
        tensor = graph.tensors[index]
        tensor.shape, tensor.shapeSignature = _longer(tensor.shape, extra), None
    builder = flatbuffers.Builder(len(tflite))
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    return bytes(builder.Output())


def _widen_operator(model: schema.ModelT, operator: schema.OperatorT, extra: int) -> int | None:
    """Adapt an operator to `extra` more input, and return how much longer its output becomes."""
    tensors, options = model.subgraphs[0].tensors, operator.builtinOptions
    code = model.operatorCodes[operator.opcodeIndex]
    kind = max(code.builtinCode, code.deprecatedBuiltinCode)
    source, result = tensors[operator.inputs[0]].shape, tensors[operator.outputs[0]].shape
    if len(result) < 2 or np.prod(result[:_TIME]) != 1:
        return None
    if kind in _POINTWISE:
        return extra
    if kind in _SLIDING:
        # A (1, 1) kernel pads nothing, whatever its padding is called.
        pointwise = kind == _Op.CONV_2D and tensors[operator.inputs[1]].shape[_TIME] == 1
        unpadded = options.padding == schema.Padding.VALID or pointwise
        return extra // options.strideW if unpadded and extra % options.strideW == 0 else None
    if kind == _Op.RESHAPE and len(operator.inputs) == 2 and source[-1] == result[-1]:
        _set_constant(model, operator, 1, _longer(result, extra))
        return extra
    if kind in (_Op.SLICE, _Op.STRIDED_SLICE) and len(source) == len(result):
        # After the beginning comes a size or an end. A negative one counts from the end.
        begin, bound = (model.buffers[tensors[index].buffer].data for index in operator.inputs[1:3])
        if begin is None or bound is None or np.frombuffer(begin, "<i4")[_TIME] < 0:
            return None
        bound = np.frombuffer(bound, "<i4")
        if bound[_TIME] > 0:
            _set_constant(model, operator, 2, _longer(bound, extra))
        return extra
    return None


def _longer(shape: np.ndarray, extra: int) -> np.ndarray:
    longer = np.array(shape, "<i4")
    longer[_TIME] += extra
    return longer


def _set_constant(
    model: schema.ModelT, operator: schema.OperatorT, position: int, values: np.ndarray
) -> None:
    # The converter shares equal constants between operators, so the old one must stay as it is.
    tensors = model.subgraphs[0].tensors
    tensor, buffer = copy.copy(tensors[operator.inputs[position]]), schema.BufferT()
    tensor.buffer, buffer.data = len(model.buffers), values.view(np.uint8)
    operator.inputs = list(operator.inputs)
    operator.inputs[position] = len(tensors)
    model.buffers.append(buffer)
    tensors.append(tensor)
