"""What tests need of TensorFlow or PyTorch, whichever Sionna runs on."""

import pytest

from simlink.phy import backend

ops = backend.operations()
needs_tensorflow = pytest.mark.skipif(backend.uses_torch(), reason="it needs Sionna 1.2")
needs_torch = pytest.mark.skipif(not backend.uses_torch(), reason="it needs Sionna 2")


def graph(function):
    """With TensorFlow, traced for any batch size. With PyTorch it only gets tensors in place of arrays."""

    def call(*arrays):
        tensors = [ops.tensor(array) for array in arrays]
        if backend.uses_torch():
            return function(*tensors)
        import tensorflow as tf

        signature = [tf.TensorSpec([None, *each.shape[1:]], each.dtype) for each in tensors]
        return tf.function(lambda *inputs: function(*inputs), input_signature=signature)(*tensors)

    return call


def gradient(function, point):
    """Of a real function: the slope along the real part, plus j times that along the imaginary part."""
    point = ops.tensor(ops.to_numpy(point))
    if backend.uses_torch():
        function(point.requires_grad_()).backward()
        return ops.to_numpy(point.grad)
    import tensorflow as tf

    with tf.GradientTape() as tape:
        tape.watch(point)
        value = function(point)
    return ops.to_numpy(tape.gradient(value, point))
