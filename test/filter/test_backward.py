"""The backward pass against the conditional Gaussian of all states and measurements at once."""

import numpy as np
import pytest

from ins_node.filter import backward

SIZE, EPOCHS = 4, 12


@pytest.mark.parametrize("singular", [False, True])
def test_it_gives_the_mean_and_covariance_of_the_batch_solution(singular):
    rng = np.random.default_rng(3)
    sizes = np.array([1e-5, 1.0, 1e3, 1e3])  # as unlike as a gyro's bias and a position
    transition = (np.eye(SIZE) + 0.2 * rng.normal(size=(SIZE, SIZE))) * np.outer(sizes, 1 / sizes)
    shaping = np.diag(0.3 * sizes)
    if singular:  # the last state copies the one before
        transition[3], shaping[3] = transition[2], shaping[2]
    jacobian, measured = rng.normal(size=SIZE) / sizes, rng.normal(size=EPOCHS)

    # Each state as a function of independent unit noises
    causes = [np.hstack([np.diag(sizes), np.zeros((SIZE, SIZE * EPOCHS))])]
    for k in range(1, EPOCHS + 1):
        causes.append(transition @ causes[-1])
        causes[-1][:, SIZE * k : SIZE * (k + 1)] = shaping
    seen = np.array([jacobian @ each for each in causes[1:]])
    gain = np.linalg.solve(seen @ seen.T + np.eye(EPOCHS), seen).T
    remaining = np.eye(len(gain)) - gain @ seen

    means, covariances, predicted, corrected = [np.zeros(SIZE)], [np.diag(sizes**2)], [], []
    for value in measured:
        mean, prior = transition @ means[-1], transition @ covariances[-1] @ transition.T
        predicted.append(prior := prior + shaping @ shaping.T)
        kalman = prior @ jacobian / (jacobian @ prior @ jacobian + 1.0)
        corrected.append(kalman * (jacobian @ mean - value))
        means.append(mean - corrected[-1])
        covariances.append(prior - np.outer(kalman, jacobian @ prior))
    steps = backward.Steps(*map(np.array, ([transition] * EPOCHS, predicted, corrected)))
    last = backward.Errors(np.zeros(SIZE), covariances[-1])
    errors = backward.go_back(backward.link(np.array(covariances[:-1]), steps), last)

    for mean, cause, error, covariance in zip(means, causes, *errors):
        assert np.abs((mean - error - cause @ gain @ measured) / sizes).max() < 1e-7
        expected = cause @ remaining @ cause.T
        assert np.abs((covariance - expected) / np.outer(sizes, sizes)).max() < 1e-7


def test_narrowing_adds_the_information_of_the_measurement():
    rng, states = np.random.default_rng(4), np.array([0, 2])
    own, others = rng.normal(size=(SIZE, SIZE)), rng.normal(size=(2, 2))
    covariance, noise = own @ own.T, others @ others.T
    information = np.linalg.inv(covariance)
    information[np.ix_(states, states)] += np.linalg.inv(noise)
    sizes = np.outer(*[[1e-7, 1.0, 1e3, 1e3]] * 2)
    found = backward.narrowed(covariance * sizes, states, noise * sizes[np.ix_(states, states)])
    assert np.allclose(found / sizes, np.linalg.inv(information))
