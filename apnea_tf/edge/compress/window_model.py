"""Rewrites a trained model as the converter needs it: one window, static shapes, no loops."""

from collections.abc import Callable
from typing import Any

from apnea_tf.backend import load_tensorflow
from apnea_tf.training.fit.building import is_series_model, series_convolutions

load_tensorflow()
import keras  # noqa: E402
import tensorflow as tf  # noqa: E402

_FAINT = 1e-4  # a hundredth of one int8 count of a state
_MOST_TERMS = 65_536  # A longer sum of 127 x 255 can overflow the kernels' int32.


def is_recurrent(model: keras.Model) -> bool:
    return any(
        is_recurrent(layer)
        if isinstance(layer, keras.Model)
        else isinstance(layer, keras.layers.RNN | keras.layers.Bidirectional)
        for layer in model.layers
    )


def window_model(
    model: keras.Model, window_shape: tuple[int, int], *, integer: bool = True
) -> keras.Model:
    """The model for a batch of one window.

    A series model is cut to its convolutions, from (1, 1, points, channels) to the logit.
    `integer` unrolls recurrent layers and restates layer normalization, as full int8 demands.
    """
    shape: tuple[int, ...] = (1, *window_shape)
    if is_series_model(model):
        model, shape = series_convolutions(model), (1, 1, *window_shape)
    return _clone(model, integer, keras.Input(batch_shape=shape))


def _clone(model: keras.Model, integer: bool, inputs: Any = None) -> keras.Model:
    def restate(layer: keras.Layer) -> keras.Layer:
        if isinstance(layer, keras.Model):
            return _clone(layer, integer)
        if isinstance(layer, keras.layers.Conv2D | keras.layers.DepthwiseConv2D):
            return _wrap(layer, _dilated) if max(layer.dilation_rate) > 1 else layer
        if isinstance(layer, keras.layers.Dense) and layer.kernel.shape[0] > _MOST_TERMS:
            return _wrap(layer, _in_parts)
        if integer and isinstance(layer, keras.layers.LayerNormalization):
            return _wrap(layer, _normalized)
        if isinstance(layer, keras.layers.RNN | keras.layers.Bidirectional):
            copy = _recurrent_copy(layer, unroll=integer)
            return _wrap(copy, _from_faint_state) if integer else copy
        return layer

    return keras.models.clone_model(model, input_tensors=inputs, clone_function=restate)


def _wrap(layer: keras.Layer, function: Callable[[Any, tf.Tensor], tf.Tensor]) -> keras.Layer:
    wrapper = keras.layers.Lambda(
        lambda x: function(layer, x), output_shape=layer.compute_output_shape, name=layer.name
    )
    wrapper.original = layer  # so that its weights are saved with the model
    return wrapper


def _dilated(layer: Any, x: tf.Tensor) -> tf.Tensor:
    """TensorFlow dilates by SPACE_TO_BATCH and back; its raw operators keep the dilation."""
    depthwise = isinstance(layer, keras.layers.DepthwiseConv2D)
    y = (tf.raw_ops.DepthwiseConv2dNative if depthwise else tf.raw_ops.Conv2D)(
        input=x,
        filter=layer.kernel.value,
        strides=[1, *layer.strides, 1],
        padding=layer.padding.upper(),
        dilations=[1, *layer.dilation_rate, 1],
    )
    return layer.activation(tf.nn.bias_add(y, layer.bias.value) if layer.use_bias else y)


def _in_parts(layer: Any, x: tf.Tensor) -> tf.Tensor:
    """A wide Dense layer as a sum of narrower ones."""
    with tf.init_scope():  # The converter leaves large slices of a variable in float.
        kernel = layer.kernel.numpy()
    y = layer.bias.value if layer.use_bias else 0.0
    for start in range(0, kernel.shape[0], _MOST_TERMS):
        part = slice(start, start + _MOST_TERMS)
        y = tf.matmul(x[..., part], kernel[part]) + y
    return layer.activation(y)


def _normalized(layer: Any, x: tf.Tensor) -> tf.Tensor:
    """Layer normalization by L2_NORMALIZATION, which has an int8 kernel. Epsilon is left out."""
    if [axis % x.shape.rank for axis in layer.axis] != [x.shape.rank - 1]:
        return layer(x)
    # After a plain subtraction the converter splits it into a variance and a coarse int8 RSQRT.
    unit = tf.math.l2_normalize(x + tf.reduce_mean(x, axis=-1, keepdims=True) * -1.0, axis=-1)
    y = unit * (x.shape[-1] ** 0.5 * (layer.gamma.value if layer.scale else 1.0))
    return y + layer.beta.value if layer.center else y


def _recurrent_copy(layer: keras.Layer, unroll: bool) -> keras.Layer:
    """Its dropout goes too, as even in inference it keeps a random state that cannot be frozen."""
    config = layer.get_config()
    both_ways = isinstance(layer, keras.layers.Bidirectional)
    for own in (
        (config["layer"]["config"], config["backward_layer"]["config"]) if both_ways else (config,)
    ):
        own["unroll"] = unroll
        own.update({key: 0.0 for key in ("dropout", "recurrent_dropout") if key in own})
    copy = type(layer).from_config(config)
    # Where Keras sees a GPU it traces a cuDNN operator, which the converter refuses. The setting
    # is not part of a layer's config.
    for direction in (copy.forward_layer, copy.backward_layer) if both_ways else (copy,):
        direction.use_cudnn = False
    copy.build(layer.input.shape)
    copy.set_weights(layer.get_weights())
    return copy


def _from_faint_state(layer: Any, x: tf.Tensor) -> tf.Tensor:
    """A state of exactly zero leaves a gate of the first step unused, and its SPLIT in float."""
    both_ways = isinstance(layer, keras.layers.Bidirectional)
    directions = (layer.forward_layer, layer.backward_layer) if both_ways else (layer,)
    sizes = [size for direction in directions for size in direction.state_size]
    return layer(x, initial_state=[tf.fill((1, size), _FAINT) for size in sizes])
