import numpy as np
import pytest
from scipy import integrate, special, stats

import covary as cv


@pytest.mark.parametrize(
    ("moments", "family", "parameters", "tolerance"),
    [
        (
            (1, 2**0.5, 8**0.5, 15),
            cv.JohnsonSB,
            (3.0517434, 0.9381825, -0.2935942, 22.2142363),
            1e-6,
        ),
        ((4, 8**0.5, 2**0.5, 6), cv.JohnsonSB, (3.5402038, 1.5726585, -0.9406073, 45.249277), 1e-6),
        (
            (1 / 7, 0.03194382825, 1.69531951235, 8.47884416925),
            cv.JohnsonSB,
            (11.9675, 2.028396, 0.081652, 19.8629),
            1e-4,
        ),
        (
            (2 / 102, 0.00189449970463, 0.92618865314, 5.02557593773),
            cv.JohnsonSU,
            (-2.0205348, 2.4849621, 0.0165103, 0.003154),
            1e-6,
        ),
        ((0.5, 12**-0.5, 0, 1.8), cv.JohnsonSB, (0, 0.646, -0.024, 1.048), 1e-3),
    ],
)
def test_known_curves(moments, family, parameters, tolerance):
    curve = cv.johnson_from_moments(*moments)
    assert type(curve) is family
    found = curve.gamma, curve.delta, curve.xi, curve.lam
    np.testing.assert_allclose(found, parameters, atol=tolerance, rtol=0)


def integrated_moments(curve):
    inverse = np.sinh if type(curve) is cv.JohnsonSU else special.expit
    breaks = np.clip(curve.gamma + curve.delta * np.array([-30, -5, 0, 5, 30]), -14, 14)

    def expect(function):
        def integrand(z):
            x = curve.xi + curve.lam * inverse((z - curve.gamma) / curve.delta)
            return function(x) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

        return integrate.quad(integrand, -15, 15, points=breaks, limit=200)[0]

    mean = expect(lambda x: x)
    second, third, fourth = (expect(lambda x, k=k: (x - mean) ** k) for k in (2, 3, 4))
    return mean, second**0.5, third / second**1.5, fourth / second**2


@pytest.mark.parametrize("sigma", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("share", [1e-5, 0.01, 0.5, 1 - 1e-6, 1 + 1e-6, 1.5, 10])
def test_from_the_two_point_limit_across_the_lognormal_line(sigma, share):
    skewness, excess = stats.lognorm(sigma).stats("sk")
    least = skewness**2 + 1
    moments = 3, 2, -skewness, least + share * (excess + 3 - least)
    curve = cv.johnson_from_moments(*moments)
    assert type(curve) is (cv.JohnsonSB if share < 1 else cv.JohnsonSU)
    np.testing.assert_allclose(integrated_moments(curve), moments, rtol=1e-6)


def test_the_line_and_the_point():
    lognormal = stats.lognorm(0.5, loc=1, scale=2)
    mean, var, skewness, excess = lognormal.stats("mvsk")
    curve = cv.johnson_from_moments(-mean, var**0.5, -skewness, excess + 3)
    assert type(curve) is cv.JohnsonSL
    np.testing.assert_allclose(curve.ppf([0.1, 0.9]), -lognormal.ppf([0.9, 0.1]))
    assert cv.johnson_from_moments(1, 2, 0, 3) == cv.JohnsonSN(0, 1, 1, 2)


def test_impossible_moments():
    with pytest.raises(cv.InfeasibleError, match=r"kurtosis must exceed skewness² \+ 1 = 5"):
        cv.johnson_from_moments(0, 1, 2, 4)
    with pytest.raises(cv.CovaryError, match="sd must be positive"):
        cv.johnson_from_moments(0, 0, 0, 3)
