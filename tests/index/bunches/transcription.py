"""The constant-time oracle in plain Python, from the paper's definitions and figures."""

import bisect
import itertools
import math

import numpy as np


class Paper:
    """`true` holds all distances, and `level` the highest i with a vertex in A_i."""

    def __init__(self, true, level, k):
        self.true, self.k = true, k
        self.to_pivot = np.array([np.where(level >= i, true, np.inf).min(axis=1) for i in range(k + 1)])
        self.pivot = np.array([np.where(level >= i, true, np.inf).argmin(axis=1) for i in range(k)])
        self.in_bunch = true < self.to_pivot[level + 1].T

    def even(self, u, d):
        return max(i for i in range(0, self.k, 2) if self.to_pivot[i, u] <= d)

    def pointers(self, u, comb):
        """D_ε(u) as positions in the comb, each with its i_u(d)."""
        p_u = sorted(self.true[u, self.in_bunch[u]])
        s_u = sorted({*p_u, *(a + (b - a) / 4 * q for a, b in itertools.pairwise(p_u) for q in (1, 2, 3))})
        defined = {}
        for tau, group in itertools.groupby(range(len(comb)), lambda j: s_u[bisect.bisect(s_u, comb[j]) - 1]):
            teeth = list(group)
            defined[teeth[0]] = defined[teeth[-1]] = self.even(u, tau)
        return defined

    def refine_further(self, u, v, i):
        """The first of lines 12 to 15 that applies at this level, with its answer, or None."""
        tries = [("line 14", u, v, i), ("line 15", v, u, i + 1)]
        if i >= 2:
            j = max(range(0, i - 1, 2), key=lambda j: self.to_pivot[j + 2, u] - self.to_pivot[j, u])
            tries = [("line 12", u, v, j), ("line 13", v, u, j + 1), *tries]
        for line, near, far, level in tries:
            w = self.pivot[level, near]
            if self.in_bunch[far, w]:
                return line, self.true[near, w] + self.true[far, w]
        return None

    def refine_dist(self, u, v, window):
        passed = ("line 3", window[0])
        for d_u in window:
            if not (refined := self.refine_further(u, v, self.even(u, d_u))):
                break
            passed = refined
        return passed

    def query(self, u, v, estimate, comb, pointers, e, alpha=128):
        """Which case answers, and the answer."""
        start = bisect.bisect_left(comb, estimate)
        steps = math.ceil(math.log2(2 * alpha * (1 + e)) / math.log2(1 + e))
        teeth = range(start, start - steps - 1, -1)
        window = [comb[j] for j in teeth]
        if pointers[u].keys() & teeth:
            return self.refine_dist(u, v, window)
        if pointers[v].keys() & teeth:
            return "swap", self.refine_dist(v, u, window)[1]
        return "no pointer", 2 * window[-1]
