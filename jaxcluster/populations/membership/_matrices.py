"""Many symmetric 3 x 3 matrices, (3, 3, stars). Written out, they are far quicker than through LAPACK."""

import numpy as np

LOG_NORMAL_CONSTANT = -1.5 * np.log(2 * np.pi)


def chi_squared(covariance: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each residual's squared Mahalanobis length, and each covariance's determinant, by an LDL decomposition."""
    (first, xy, xz), (_, yy, yz), (_, _, zz) = covariance
    y_on_x = xy / first
    z_on_x = xz / first
    second = yy - y_on_x * xy
    remaining = yz - y_on_x * xz
    z_on_y = remaining / second
    third = zz - z_on_x * xz - z_on_y * remaining

    x = residual[0]
    y = residual[1] - y_on_x * x
    z = residual[2] - z_on_x * x - z_on_y * y
    return x * x / first + y * y / second + z * z / third, first * second * third


def inverse(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses and the determinants."""
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = matrix
    cofactors = np.empty_like(matrix)
    cofactors[0, 0] = yy * zz - yz * yz
    cofactors[1, 1] = xx * zz - xz * xz
    cofactors[2, 2] = xx * yy - xy * xy
    cofactors[0, 1] = cofactors[1, 0] = xz * yz - xy * zz
    cofactors[0, 2] = cofactors[2, 0] = xy * yz - xz * yy
    cofactors[1, 2] = cofactors[2, 1] = xy * xz - xx * yz
    determinant = xx * cofactors[0, 0] + xy * cofactors[0, 1] + xz * cofactors[0, 2]
    cofactors /= determinant
    return cofactors, determinant


def normal(squared: np.ndarray, determinant: np.ndarray) -> np.ndarray:
    """The density of a normal distribution in three dimensions. It stops at exp(-300), short of slow underflow."""
    return np.exp(LOG_NORMAL_CONSTANT - 0.5 * np.minimum(squared, 600)) / np.sqrt(determinant)
