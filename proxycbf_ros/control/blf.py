"""Theorem 1: the adaptive barrier-Lyapunov gain. The exact and the sampled law both use this."""

from proxycbf_ros.arrays import Array, norm


def regressor(velocity: Array, uncertainty: float) -> float:
    """φ = (‖ω̂‖ + D1)², in (rad/s)²."""
    return (norm(velocity) + uncertainty) ** 2


def gain(
    base: float,
    theta: tuple[float, float],
    phi: float,
    error: float,
    acceleration: float,
    epsilon: float,
) -> float:
    """N = k1 + Σ x²/(x‖e‖ + ε) over x = θ̂1·φ, θ̂2 and ‖ν‖, in 1/s.

    `error` is ‖e‖ and `acceleration` is ‖ν‖. One ε serves as the paper's ε, ε1 and ε2.
    """
    terms = (theta[0] * phi, theta[1], acceleration)
    return base + sum(x * x / (x * error + epsilon) for x in terms)


def adaptation(
    theta: tuple[float, float], phi: float, error: float, bound: float, leak: float
) -> tuple[float, float]:
    """dθ̂1/dt and dθ̂2/dt, for ‖e‖ = `error` below L = `bound`."""
    drive = error / (bound * bound - error * error)
    return drive * phi - leak * theta[0], drive - leak * theta[1]


def least_base_gain(epsilon: float, bound: float) -> float:
    """Λ/L², which k1 must exceed."""
    return 3.0 * epsilon / bound**2
