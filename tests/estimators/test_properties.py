"""Any small input gives a sound answer or one of our errors."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from q2_pamir import PAMIRClassifier, PAMIRError, PAMIRRegressor

QUICK = settings(max_examples=80, deadline=None, derandomize=True, database=None)
COUNTS = st.one_of(st.just(0), st.integers(0, 20), st.integers(0, 10**9))
OPTIONS = st.fixed_dictionaries(
    {"covariance": st.sampled_from(["structured"] * 4 + ["full"])},
    optional={"calibrate": st.booleans(), "shrinkage": st.sampled_from([0.01, 1])},
)


@st.composite
def valid_studies(draw):
    n, p = draw(st.integers(6, 14)), draw(st.integers(2, 7))
    counts = draw(arrays(np.int64, (n, p), elements=COUNTS))
    counts[:5, :2] += 1  # enough samples with reads, and two features
    y = draw(arrays(np.int64, n, elements=st.integers(0, 3)))
    y[:3] = 0, 1, 0
    return counts, y, draw(arrays(np.int64, (3, p), elements=COUNTS))


def known_features_only(new, counts):
    return np.vstack([new * counts.any(axis=0), counts])


@QUICK
@given(valid_studies(), OPTIONS)
def test_probabilities_sum_to_one(study, options):
    counts, y, new = study
    model = PAMIRClassifier(**options).fit(counts, y)
    chances = model.predict_proba(known_features_only(new, counts))
    assert (chances >= 0).all()
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    assert (
        np.isfinite(model.gamma_).all() and np.isfinite(model.transform(counts)).all()
    )


@QUICK
@given(valid_studies(), OPTIONS, st.sampled_from([1e-9, 1, 1e9]))
def test_intervals_are_ordered(study, options, scale):
    counts, y, new = study
    model = PAMIRRegressor(**options).fit(counts, y**3 * scale)
    new = known_features_only(new, counts)
    inner, outer = (model.predict_interval(new, level) for level in (0.5, 0.95))
    rising = np.c_[
        outer[:, 0], inner[:, 0], model.predict(new), inner[:, 1], outer[:, 1]
    ]
    assert np.isfinite(rising).all() and (np.diff(rising) >= 0).all()


@settings(QUICK, max_examples=200)
@given(st.data(), st.integers(0, 8), st.integers(0, 4), st.booleans())
def test_anything_else_gives_our_error(data, n, p, classify):
    cells = st.one_of(COUNTS.map(float), st.floats(0, 1e4), st.floats())
    counts = data.draw(arrays(float, (n, p), elements=cells))
    y = data.draw(arrays(float, n, elements=cells, fill=st.nothing()))
    groups = data.draw(st.none() | arrays(int, n, elements=st.integers(0, 2)))
    model = PAMIRClassifier() if classify else PAMIRRegressor()
    try:
        predictions = model.fit(counts, y, groups).predict(counts)
    except PAMIRError as error:
        assert error.message.endswith(".") and error.code
    else:
        assert np.isfinite(predictions).all()
