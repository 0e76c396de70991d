"""Model builders, a file per paper.

A builder is `fn(input_shape, **options)`, named in an experiment file as `module:function`. It
returns a Keras functional model whose output is a probability: one sigmoid unit, or a softmax over
two classes with apnea last. `classical` holds the builders that are not networks.
"""

from apnea_tf.backend import load_tensorflow

load_tensorflow()
