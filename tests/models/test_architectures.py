"""The networks against the sizes that their papers print."""

import numpy as np
import pytest

from apnea_tf.models.layers import SinusoidalPositions
from apnea_tf.training.fit.building import build_model
from apnea_tf.training.spec.experiment import load_experiments


def built(name):
    """The shipped experiment's model. Its weights have shapes but take no memory."""
    import keras

    with keras.StatelessScope(initialize_variables=False):
        return build_model(load_experiments(name)[0])


def layers_of(model, *kinds):
    return [layer for layer in model.layers if type(layer).__name__.startswith(kinds)]


def shapes(model, *kinds):
    return [layer.output.shape[1:] for layer in layers_of(model, *kinds)]


# Pham and Mouček's Table 4, as (figure, its unit). It cuts digits off rather than rounding.
TABLE_4 = {
    1: (403, 1e3),
    2: (747, 1e3),
    3: (19, 1e5),
    5: (534, 1e3),
    6: (12, 1e5),
    7: (469, 1e3),
    8: (946, 1e3),
    9: (601, 1e3),
    10: (14, 1e5),
    11: (601, 1e3),
    12: (14, 1e5),
}


@pytest.mark.parametrize("number", TABLE_4)
def test_pham_parameter_counts(number):
    figure, unit = TABLE_4[number]
    assert built(f"pham_m{number}").count_params() // unit == figure


def test_pham_m4_reaches_its_printed_count_only_by_rounding():
    assert round(built("pham_m4").count_params(), -5) == 2_000_000


def test_pham_m9_and_m11_differ_in_order():
    m9, m11 = built("pham_m9"), built("pham_m11")
    assert m11.count_params() == 601_474
    assert shapes(m11, "MaxPooling") == [(225, 64), (56, 128), (14, 128)]
    order = [[type(x).__name__ for x in layers_of(m, "LSTM", "MultiHead")] for m in (m9, m11)]
    assert order == [["LSTM", "MultiHeadAttention"], ["MultiHeadAttention", "LSTM"]]


def test_pham_on_ucddb_reads_11_seconds():
    assert built("pham_ucddb21_m1").input_shape == (None, 11 * 128, 1)


def test_pham_ignores_a_windows_offset():
    model = build_model(load_experiments("pham_m1")[0])
    window = np.random.default_rng(0).random((1, 900, 2), np.float32) / 2
    np.testing.assert_allclose(model(window), model(window + 0.5), atol=1e-4)


def test_position_code_has_the_known_values():
    code = SinusoidalPositions()(np.zeros((1, 3, 4), np.float32))[0]
    np.testing.assert_allclose(code[2], [np.sin(2), np.cos(2), np.sin(0.02), np.cos(0.02)], 1e-6)


def test_sleepnet_follows_its_table_4():
    model = built("sleepnet_ecg")
    assert shapes(model, "Conv", "MaxPooling", "Bidirectional", "Dense") == [
        *[(5998, 64), (2999, 64), (2997, 128), (1498, 128), (1498, 256), (1498, 256)],
        *[(256,), (128,), (1,)],
    ]
    assert [layer.rate for layer in layers_of(model, "Dropout")] == [0.2] * 4
    assert round(model.count_params(), -5) == 98_700_000


def test_wearable_sleepnet():
    model = built("sleepnet_wearable_resp")
    assert model.input_shape == (None, 6000, 4)
    assert round(model.count_params(), -5) == 4_400_000


def test_vgg16_has_16_layers_and_over_500_mb():
    model = built("hemrajani_vgg16")
    assert len(layers_of(model, "Conv")) == 13
    assert shapes(model, "Dense") == [(4096,), (4096,), (1,)]
    assert 500e6 < 4 * model.count_params() < 600e6


def test_alexnet_has_five_pooled_convolutions_and_three_dense_layers():
    model = built("hemrajani_alexnet")
    assert [len(layers_of(model, kind)) for kind in ("Conv", "MaxPool", "Dense")] == [5, 5, 3]


@pytest.mark.parametrize("front", ["alexnet", "cnn"])
@pytest.mark.parametrize("cell", ["lstm", "gru"])
def test_hybrids_have_the_cell_in_their_name(front, cell):
    (layer,) = layers_of(built(f"hemrajani_{front}_{cell}"), "LSTM", "GRU")
    assert type(layer).__name__ == cell.upper()


def test_patel_cnn_bilstm_follows_algorithm_1():
    model = built("patel_cnn_bilstm")
    assert sorted(crop.cropping for crop in layers_of(model, "Cropping")) == [
        (180, 180),
        (360, 360),
    ]
    assert sorted(pad.padding for pad in layers_of(model, "ZeroPad")) == [(0, 360), (0, 720)]
    assert sorted(shapes(model, "Conv")) == [(150, 32)] * 3 + [(450, 24)] * 3 + [(900, 16)] * 3
    assert shapes(model, "Concatenate", "Bidirectional") == [(30, 96), (30, 128)]
    assert [layer.units for layer in layers_of(model, "Dense")] == [128, 128, 2]


def test_patel_resnet1d_follows_its_notebook():
    model = built("patel_resnet1d")
    assert shapes(model, "Conv")[0] == (450, 16)
    assert shapes(model, "Add") == [(450, 16), (450, 24), (450, 32)]
    assert len(layers_of(model, "BatchNorm")) == len(layers_of(model, "Conv")) == 9
    assert not layers_of(model, "Multiply")
    assert len(layers_of(built("patel_resnet1d_as_written"), "Multiply")) == 3


@pytest.mark.parametrize("design", ["patel_cnn_bilstm", "patel_resnet1d"])
def test_patel_ablations_change_what_they_name(design):
    def penalties(name):
        return {layer.kernel_regularizer.l2 for layer in layers_of(built(name), "Conv")}

    assert (penalties(design), penalties(f"{design}_strong_l2")) == ({0.001}, {0.01})
    (layer, *_) = layers_of(built(f"{design}_dropout30"), "Bidirectional", "Dropout")
    assert (layer.forward_layer.dropout if "bilstm" in design else layer.rate) == 0.3


def test_kolhar_branches_have_kernels_of_3_and_5():
    model = built("kolhar_dual_branch")
    assert sorted(layer.kernel_size[0] for layer in layers_of(model, "Conv")) == [3] * 3 + [5] * 3
    assert layers_of(model, "Dense")[0].kernel_regularizer


def test_putra_follows_its_table_1():
    model = built("putra_cnn_gru_sae_raw")
    assert model.get_layer("autoencoder").output_shape == (None, 6000, 1)
    assert [(points, width) for points, _, width in shapes(model, "Conv", "MaxPooling")] == [
        *[(2951, 2), (2950, 2), (2901, 60), (1450, 60), (1421, 30), (710, 30)],
        *[(701, 20), (350, 20), (341, 10)],
    ]
    assert shapes(model, "GRU", "Dense") == [(128,), (100,), (30,), (10,), (2,)]


def test_putra_has_both_models_in_all_four_scenarios():
    scenarios = set()
    for each in load_experiments("putra"):
        options = each.model.options
        assert options["reconstruct"] == bool(each.recipe.pretraining)
        scenarios.add((options["gru"], options["reconstruct"], each.features.mains_hz))
    assert len(scenarios) == 8
