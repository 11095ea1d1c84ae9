"""The covariance's two operations against their textbook forms."""

import numpy as np
import pytest

from ins_node.inertial import linalg

SIZE, ROOM = 21, 30


def covariance_of(size, random):
    root = random.normal(size=(size, size))
    return root @ root.T


@pytest.mark.parametrize(("first", "count", "width"), [(0, 9, 19), (12, 15, 15), (9, 9, 9)])
def test_a_transform_of_some_states(first, count, width):
    random, whole = np.random.default_rng(0), np.eye(SIZE)
    covariance, change = covariance_of(ROOM, random), random.normal(size=(count, width))
    change[:first], change[:, 1] = 0.0, 0.0
    whole[:count, :width] += change
    expected = covariance.copy()
    expected[:SIZE, :SIZE] = whole @ covariance[:SIZE, :SIZE] @ whole.T
    linalg.transform(covariance, SIZE, change)
    assert covariance == pytest.approx(expected) and (covariance == covariance.T).all()


@pytest.mark.parametrize("count", [1, 3])
def test_josephs_form_with_any_gain(count):
    random = np.random.default_rng(0)
    covariance, noise = covariance_of(ROOM, random), covariance_of(count, random)
    gain, jacobian = random.normal(size=(count, SIZE)), random.normal(size=(6, ROOM))
    keep, expected = np.eye(SIZE) - gain.T @ jacobian[:count, :SIZE], covariance.copy()
    expected[:SIZE, :SIZE] = keep @ covariance[:SIZE, :SIZE] @ keep.T + gain.T @ noise @ gain
    linalg.joseph(covariance, gain, jacobian, noise)
    assert covariance == pytest.approx(expected) and (covariance == covariance.T).all()
