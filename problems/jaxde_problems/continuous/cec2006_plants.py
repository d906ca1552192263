"""The two problems of CEC 2006 that are mostly tables: g16 and g20 (Liang et al. 2006)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

# fmt: off
# The least and the most of y1 to y17.
_G16_LIMITS = np.array([
    (213.1, 405.23), (17.505, 1053.6667), (11.275, 35.03), (214.228, 665.585), (7.458, 584.463),
    (0.961, 265.916), (1.612, 7.046), (0.146, 0.222), (107.99, 273.366), (922.693, 1286.105),
    (926.832, 1444.046), (18.766, 537.141), (1072.163, 3247.039), (8961.448, 26844.086),
    (0.063, 0.386), (71084.33, 140000), (2802713, 12146108),
])
# The columns a, b, c and d of the report, for each of twelve components.
_G20 = np.array([
    (0.0693, 44.094, 123.7, 31.244), (0.0577, 58.12, 31.7, 36.12), (0.05, 58.12, 45.7, 34.784),
    (0.2, 137.4, 14.7, 92.7), (0.26, 120.9, 84.7, 82.7), (0.55, 170.9, 27.7, 91.6),
    (0.06, 62.501, 49.7, 56.708), (0.1, 84.94, 7.1, 82.7), (0.12, 133.425, 2.1, 80.8),
    (0.18, 82.507, 17.7, 64.517), (0.1, 46.07, 0.85, 49.4), (0.09, 60.097, 0.64, 49.1),
]).T
# fmt: on


def _g16(x: Array) -> tuple[Array, Array]:
    x1, x2, x3, x4, x5 = x
    y1, y2 = x2 + x3 + 41.6, 12.5 / (0.024 * x4 - 4.62) + 12
    y3 = x1 * (0.0003535 * x1 + 0.5311 + 0.08705 * y2) / (78 + x1 * (0.052 + 0.002377 * y2))
    y4, rest = 19 * y3, x1 - y3
    loss = rest * (0.04782 + 0.1956 * rest / x2) + 0.6376 * y4 + 1.594 * y3
    y5 = (rest - y4) * (0.95 - loss / (100 * x2))
    y6, y7, y8 = rest - y4 - y5, 0.995 * (y4 + y5) / y1, 0.995 * (y4 + y5) / 3798
    y9 = 96.82 / (y7 - 0.0663 * y7 / y8 - 0.3153) + 0.321 * y1
    y10, y11 = 1.29 * y5 + 1.258 * y4 + 2.29 * y3 + 1.71 * y6, 1.71 * x1 - 0.452 * y4 + 0.58 * y3
    c12 = 0.995 * y10 + 1998
    y12, y13 = x1 * (12.3 / 752.3 + 1.75 * 0.995 * y2 / c12), c12 - 1.75 * y2
    y14 = 3623 + 64.4 * x2 + 58.4 * x3 + 146312 / (y9 + x5)
    y15 = y13 / (0.995 * y10 + 60.8 * x2 + 48 * x4 - 0.1121 * y14 - 5095)
    y16 = 148000 - 331000 * y15 + y13 * (40 - 61 * y15)
    y17 = 14130000 - 1328 * y10 - 531 * y11 + (2324 * y10 - 28740000 * y2) / c12

    cost = 0.1365 + 0.004324 * y5 + 0.0321 * y12 + 2.358e-5 * y13 + 1.17e-4 * y14 + 1.502e-6 * y16
    cost += 1e-4 * y13 * (1 / y15 - 1 / 0.52) / (1.104 - 0.72 * y15) + 37.48 * y2 / c12
    others = [0.28 / 0.72 * y5 - y4, x3 - 1.5 * x2, 3496 * y2 / c12 - 21]
    others.append(110.6 + y1 - 62212 / (y9 + x5))
    y = jnp.stack([y1, y2, y3, y4, y5, y6, y7, y8, y9, y10, y11, y12, y13, y14, y15, y16, y17])
    least, most = _G16_LIMITS.T.astype(x.dtype)
    ranges = jnp.stack([least - y, y - most], axis=1).ravel()
    return cost - 5.843e-7 * y17, jnp.concatenate([jnp.stack(others), ranges])


def g16(x: Array) -> Array:
    return _g16(x)[0]


def g16_inequalities(x: Array) -> Array:
    return _g16(x)[1]


def g20(x: Array) -> Array:
    return _G20[0].astype(x.dtype) @ (x[:12] + x[12:])


def g20_inequalities(x: Array) -> Array:
    amounts = (x[:12] + x[12:])[np.array([0, 1, 2, 6, 7, 8])]
    return amounts / (jnp.sum(x) + np.array([0.1, 0.3, 0.4, 0.3, 0.6, 0.3], x.dtype))


def g20_equalities(x: Array) -> Array:
    _, b, c, d = _G20.astype(x.dtype)
    liquid, vapour = x[:12] / b, x[12:] / b
    phases = vapour / jnp.sum(vapour) - c * liquid / (40 * jnp.sum(liquid))
    volume = jnp.sum(x[:12] / d) + 0.7302 * 530 * 14.7 / 40 * jnp.sum(vapour)
    return jnp.concatenate([phases, jnp.stack([jnp.sum(x) - 1, volume - 1.671])])
