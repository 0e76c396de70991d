import json

import pytest

from apnea_tf import InputError
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, RateInterval, load_bundle, shipped_bundles
from apnea_tf.scoring.inference import Model


def edit_manifest(bundle, **changes):
    path = bundle.folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_every_shipped_bundle_loads_under_its_own_name():
    bundles = shipped_bundles()
    assert DEFAULT_BUNDLE in [bundle.name for bundle in bundles]
    for bundle in bundles:
        assert bundle.name == bundle.folder.name
        assert Model(bundle).network.input_shape[-2:] == bundle.manifest.features.window_shape


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 4}, "format version 4 is newer"),
        ({"format_version": None}, "no format_version"),
        ({"threshold": 1.5}, "threshold"),
        ({"features": {"kind": "beat_series", "colour": 1}}, "colour"),
        ({"sha256": "0" * 64}, "checksum"),
    ],
)
def test_a_bad_manifest_is_refused_in_one_line(make_bundle, changes, cause):
    bundle = make_bundle()
    edit_manifest(bundle, **changes)
    with pytest.raises(InputError, match=cause) as refusal:
        load_bundle(bundle.folder)
    assert str(bundle.folder) in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_a_key_from_a_later_release_is_ignored(make_bundle):
    bundle = make_bundle()
    edit_manifest(bundle, added_later=True)
    assert load_bundle(bundle.folder).manifest == bundle.manifest


def test_what_is_no_bundle_is_refused(make_bundle, tmp_path):
    with pytest.raises(InputError, match=f"nonesuch: neither.*{DEFAULT_BUNDLE}"):
        load_bundle("nonesuch")
    with pytest.raises(InputError, match=r"no manifest\.json"):
        load_bundle(tmp_path)
    folder = make_bundle().folder
    (folder / "manifest.json").write_text("{")
    with pytest.raises(InputError, match="not valid JSON"):
        load_bundle(folder)


def test_features_that_do_not_fit_the_model_are_refused(make_bundle):
    bundle = make_bundle()
    edit_manifest(bundle, features={"kind": "beat_series", "past_minutes": 9})
    with pytest.raises(InputError, match="the manifest's features give"):
        Model(load_bundle(bundle.folder))


@pytest.mark.parametrize(("rate", "bounds"), [(0, (0, 1)), (16, (9, 25)), (49, (36, 60))])
def test_the_rate_interval_is_even_on_the_square_root_and_stays_in_range(rate, bounds):
    assert RateInterval(level=0.9, half_width_sqrt=1).around(rate) == pytest.approx(bounds)
