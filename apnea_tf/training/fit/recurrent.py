"""Keras's GRU and LSTM with the same mathematics, arranged to run faster on a CPU.

Keras's time loop projects the input and adds up the weights' gradients at every step, in many small
operations. Here each of those is one large product outside the loop. What is left of the loop is
compiled with XLA, which slows these models down if it is given any more of them.
"""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from apnea_tf.backend import load_tensorflow
from apnea_tf.training.fit.substitution import all_layers, substituted

load_tensorflow()

import keras  # noqa: E402
import tensorflow as tf  # noqa: E402

_SLOPES = {
    keras.activations.tanh: lambda y: 1 - y * y,
    keras.activations.sigmoid: lambda y: y - y * y,
}
"""The activations that are supported, and the derivative of each in terms of its output."""
_FEWEST_STEPS = 32  # A shorter loop gains too little to pay for compiling it.

_compiled = functools.partial(tf.function, jit_compile=True, autograph=False)


def fast_recurrent_layers(model: keras.Model) -> AbstractContextManager[None]:
    """Calls of the model that are traced meanwhile take the fast loops, where there are any."""
    on_gpu = bool(tf.config.list_logical_devices("GPU"))  # There Keras uses cuDNN.
    layers = [layer for layer in all_layers(model) if not on_gpu and _is_supported(layer)]
    return substituted(layers, "inner_loop", lambda layer: functools.partial(_inner_loop, layer))


def _is_supported(layer: Any) -> bool:
    if type(layer) not in (keras.layers.GRU, keras.layers.LSTM):
        return False
    cell = layer.cell
    return (
        cell.implementation == 2  # Recurrent dropout makes it 1, with a mask for each gate.
        and not (cell.recurrent_dropout or layer.stateful or layer.unroll)
        and cell.use_bias
        and getattr(cell, "reset_after", True)
        and cell.activation in _SLOPES
        and cell.recurrent_activation is keras.activations.sigmoid
        and layer.compute_dtype == "float32"
    )


def _inner_loop(
    layer: Any, sequences: Any, initial_state: Any, mask: Any, training: bool = False
) -> tuple[Any, Any, list[Any]]:
    """In place of the layer's own: the last output, every output, and the last states."""
    if mask is not None or (sequences.shape[1] or 0) < _FEWEST_STEPS:
        return type(layer).inner_loop(layer, sequences, initial_state, mask, training)
    cell = layer.cell
    if training and cell.dropout:
        sequences *= cell.get_dropout_mask(sequences[:, 0])[:, None]
    x = tf.transpose(sequences, (1, 0, 2))
    x = tf.reverse(x, [0]) if layer.go_backwards else x
    kernel, recurrent, bias = map(tf.convert_to_tensor, cell.weights)
    gru = isinstance(layer, keras.layers.GRU)
    projected = tf.nn.bias_add(_rows(x) @ kernel, bias[0] if gru else bias)
    projected = tf.reshape(projected, (x.shape[0], x.shape[1] or -1, kernel.shape[1]))
    if gru:
        outputs = _gru(cell.activation)(projected, recurrent, bias[1], *initial_state)
        states = [outputs[-1]]
    else:
        outputs, carry = _lstm(cell.activation)(projected, recurrent, *initial_state)
        states = [outputs[-1], carry]
    return states[0], tf.transpose(outputs, (1, 0, 2)), states


@functools.cache
def _gru(activation: Callable[[Any], Any]) -> Callable[..., Any]:
    """From the projected inputs to the outputs, both as (steps, batch, width)."""

    def gates(x: Any, inner: Any) -> tuple[Any, Any, Any, Any]:
        (x_z, x_r, x_n), (inner_z, inner_r, inner_n) = tf.split(x, 3, 1), tf.split(inner, 3, 1)
        update, reset = tf.sigmoid(x_z + inner_z), tf.sigmoid(x_r + inner_r)
        return update, reset, activation(x_n + reset * inner_n), inner_n

    @_compiled
    def forward(x: Any, recurrent: Any, bias: Any, first: Any) -> Any:
        def step(x: Any, h: Any) -> Any:
            inner = h @ recurrent + bias
            update, _, new, _ = gates(x, inner)
            h = update * h + (1 - update) * new
            return [h], [h, inner]

        return _scan(step, [x], [first])[1]

    @_compiled
    def backward(d_outputs: Any, x: Any, inners: Any, previous: Any, transposed: Any) -> Any:
        def step(d_output: Any, x: Any, inner: Any, previous: Any, d_h: Any) -> Any:
            d_h += d_output
            update, reset, new, inner_n = gates(x, inner)
            d_n = d_h * (1 - update) * _SLOPES[activation](new)
            d_z = d_h * (previous - new) * update * (1 - update)
            d_r = d_n * inner_n * reset * (1 - reset)
            d_x, d_inner = tf.concat([d_z, d_r, d_n], 1), tf.concat([d_z, d_r, d_n * reset], 1)
            return [d_h * update + d_inner @ transposed], [d_x, d_inner]

        inputs = [d_outputs, x, inners, previous]
        return _scan(step, inputs, [tf.zeros_like(d_outputs[0])], backwards=True)

    @tf.custom_gradient
    def run(x: Any, recurrent: Any, bias: Any, first: Any) -> Any:
        outputs, inners = forward(x, recurrent, bias, first)

        def gradient(d_outputs: Any) -> Any:
            previous = _previous(outputs, first)
            (d_first,), (d_x, d_inners) = backward(
                d_outputs, x, inners, previous, tf.transpose(recurrent)
            )
            d_recurrent = tf.matmul(_rows(previous), _rows(d_inners), transpose_a=True)
            return d_x, d_recurrent, tf.reduce_sum(_rows(d_inners), 0), d_first

        return outputs, gradient

    return run


@functools.cache
def _lstm(activation: Callable[[Any], Any]) -> Callable[..., Any]:
    """As `_gru`, and it also gives the last carry."""
    slope = _SLOPES[activation]

    @_compiled
    def forward(x: Any, recurrent: Any, first: Any, first_carry: Any) -> Any:
        def step(x: Any, h: Any, carry: Any) -> Any:
            enter, keep, new, show = tf.split(x + h @ recurrent, 4, 1)
            gates = [tf.sigmoid(enter), tf.sigmoid(keep), activation(new), tf.sigmoid(show)]
            carry = gates[1] * carry + gates[0] * gates[2]
            h = gates[3] * activation(carry)
            return [h, carry], [h, carry, tf.concat(gates, 1)]

        return _scan(step, [x], [first, first_carry])[1]

    @_compiled
    def backward(d_outputs: Any, d_last: Any, gates: Any, previous: Any, transposed: Any) -> Any:
        def step(d_output: Any, gates: Any, previous: Any, d_h: Any, d_carry: Any) -> Any:
            d_h += d_output
            enter, keep, new, show = tf.split(gates, 4, 1)
            shown = activation(keep * previous + enter * new)
            d_carry += d_h * show * slope(shown)
            parts = [
                d_carry * new * enter * (1 - enter),
                d_carry * previous * keep * (1 - keep),
                d_carry * enter * slope(new),
                d_h * shown * show * (1 - show),
            ]
            d_x = tf.concat(parts, 1)
            return [d_x @ transposed, d_carry * keep], [d_x]

        inputs = [d_outputs, gates, previous]
        return _scan(step, inputs, [tf.zeros_like(d_last), d_last], backwards=True)

    @tf.custom_gradient
    def run(x: Any, recurrent: Any, first: Any, first_carry: Any) -> Any:
        outputs, carries, gates = forward(x, recurrent, first, first_carry)

        def gradient(d_outputs: Any, d_last: Any) -> Any:
            d_firsts, (d_x,) = backward(
                d_outputs, d_last, gates, _previous(carries, first_carry), tf.transpose(recurrent)
            )
            previous = _previous(outputs, first)
            return d_x, tf.matmul(_rows(previous), _rows(d_x), transpose_a=True), *d_firsts

        return (outputs, carries[-1]), gradient

    return run


def _scan(
    step: Callable[..., Any], inputs: list[Any], states: list[Any], backwards: bool = False
) -> tuple[list[Any], list[Any]]:
    """Call `step` with each row of the inputs and the states, for new states and values to keep.

    The result is the last states, and each kept value stacked in the inputs' order.
    """
    count = inputs[0].shape[0]
    first, stride = (count - 1, -1) if backwards else (0, 1)
    first_rows = [each[first] for each in inputs]

    def body(done: Any, rows: list[Any], states: list[Any], arrays: list[Any]) -> Any:
        t = first + stride * done
        states, values = step(*rows, *states)
        # Rows are cut a step ahead, as XLA does not vectorize arithmetic that it fuses with a cut.
        rows = [each[tf.clip_by_value(t + stride, 0, count - 1)] for each in inputs]
        return done + 1, rows, states, [a.write(t, v) for a, v in zip(arrays, values, strict=True)]

    _, kept = step(*first_rows, *states)  # only for the shapes
    arrays = [tf.TensorArray(tf.float32, count, element_shape=value.shape) for value in kept]
    start = 0, first_rows, states, arrays
    _, _, last, arrays = tf.while_loop(lambda done, *_: done < count, body, start)
    return last, [array.stack() for array in arrays]


def _previous(states: Any, first: Any) -> Any:
    """The state that each step began with."""
    return tf.concat([first[None], states[:-1]], 0)


def _rows(x: Any) -> Any:
    return tf.reshape(x, (-1, x.shape[-1]))
