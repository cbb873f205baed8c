"""The paper's formulas as printed, with double sums and no care for speed."""

import numpy as np


def kernel(t):
    return 35 / 32 * (1 - t**2) ** 3 * (abs(t) < 1)


def kernel_slope(t):
    return -105 / 16 * t * (1 - t**2) ** 2 * (abs(t) < 1)


def npmle(u, delta):
    """The max-min formula for the slope of the greatest convex minorant."""
    values, place = np.unique(u.round(11), return_inverse=True)
    events = np.append(0, np.bincount(place, delta).cumsum())
    size = np.append(0, np.bincount(place).cumsum())
    level = [
        max(np.min((events[i + 1 :] - events[j]) / (size[i + 1 :] - size[j])) for j in range(i + 1))
        for i in range(len(values))
    ]
    return np.array(level)[place]


def plugin_cdf(u, delta, h):
    weights = kernel((u[:, None] - u) / h)
    return weights @ delta / weights.sum(axis=1)


def score(method, delta, x, t, slopes, h, trim):
    x = x - x.mean(axis=0)
    u = t - x @ slopes
    cdf = plugin_cdf(u, delta, h) if method == "plugin" else npmle(u, delta)
    total = np.zeros(len(slopes))
    for i in np.flatnonzero((cdf >= max(trim, 1e-13)) & (cdf <= 1 - max(trim, 1e-13))):
        ratio = (delta[i] - cdf[i]) / (cdf[i] * (1 - cdf[i]))
        if method == "simple":
            total += x[i] * (delta[i] - cdf[i])
        elif method == "efficient":
            jumps = np.diff(cdf[u.argsort()], prepend=0)
            total += x[i] * ratio * (jumps @ kernel((u[i] - np.sort(u)) / h) / h)
        else:
            above = ((delta - cdf[i]) * kernel_slope((u[i] - u) / h) / h**2) @ (x - x[i])
            total += ratio * above / (kernel((u[i] - u) / h) / h).sum()
    return total / len(u)
