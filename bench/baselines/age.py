"""The growth study of Colchero et al. in vectorised NumPy, on (ages, replicates) blocks that fit the cache."""

import numpy as np

_CELLS_IN_A_BLOCK = 20_000


def stable(survival, fecundity):
    """The stable structure, given that λ₁ = 1 and that the last class is open."""
    shares = np.cumprod([1, *survival[:-1]])
    shares[-1] /= 1 - survival[-1]
    return shares / shares.sum()


def _reproductive_value(survival, fecundity):
    shares = stable(survival, fecundity)
    still_to_come = np.cumsum((shares * fecundity)[::-1])[::-1]
    still_to_come[-1] /= 1 - survival[-1]
    return still_to_come / shares / still_to_come.sum()


def stationary(survival, fecundity):
    shares = stable(survival, fecundity)
    return survival, fecundity * shares[0] / (shares @ fecundity)


def pooled(survival, fecundity, maturity):
    weights = stable(survival, fecundity)[maturity:]
    return [np.append(rate[:maturity], np.average(rate[maturity:], weights=weights)) for rate in (survival, fecundity)]


class _Population:
    def __init__(self, survival, fecundity, link, width):
        shares = stable(survival, fecundity)
        self.link, self.fecundity = link, fecundity
        self.scale = (1 / survival - 1 if link == "logit" else np.log(survival))[:, None]
        self.w = np.repeat(shares[:, None], width, axis=1)
        self.p, self.wp = np.empty_like(self.w), np.empty_like(self.w)

    def rates(self, harm, boost):
        np.multiply(self.scale, harm, out=self.p)
        if self.link == "logit":
            self.p += 1
            np.reciprocal(self.p, out=self.p)
        else:
            np.exp(self.p, out=self.p)
        np.multiply(self.w, self.p, out=self.wp)
        self.births = self.fecundity @ self.w * boost
        self.growth = self.wp.sum(axis=0) + self.births

    def move(self):
        per_head = 1 / self.growth
        self.wp[-2] += self.wp[-1]
        np.multiply(self.wp[:-1], per_head, out=self.w[1:])
        np.multiply(self.births, per_head, out=self.w[0])


def _block(schedule, twin, link, covariation, sd, width, steps, burn_in, generator):
    own, other = _Population(*schedule, link, width), twin and _Population(*twin, link, width)
    sum_w, sum_p, sum_wp, sum_wb, wb = np.zeros((5, *own.w.shape))
    pp, bb, pb, boosts, total, squares, logs, other_total, x_total, x_squares = np.zeros((10, width))
    # Tuljapurkar's approximation needs vᵀAw. The vectors without shocks stand in for those of the mean matrix.
    right, left = stable(*schedule), _reproductive_value(*schedule)
    weights, newborn = right * np.append(left[1:], left[-1]), left[0] * (own.fecundity @ right)
    for step in range(burn_in + steps):
        shock = generator.standard_normal(width) * sd
        harm = np.exp(-shock)
        boost = (
            np.exp(generator.standard_normal(width) * sd) if not covariation else harm if covariation < 0 else 1 / harm
        )
        own.rates(harm, boost)
        if other:
            other.rates(harm, boost)
            other.move()
        if step >= burn_in:
            np.multiply(own.w, own.fecundity[:, None], out=wb)
            wb *= boost
            sum_w += own.w
            sum_p += own.p
            sum_wp += own.wp
            sum_wb += wb
            pp += np.einsum("ij,ij->j", own.wp, own.wp)
            bb += np.einsum("ij,ij->j", wb, wb)
            pb += np.einsum("ij,ij->j", own.wp, wb)
            boosts += boost
            total += own.growth
            squares += own.growth**2
            logs += np.log(own.growth)
            other_total += (other or own).growth
            x = weights @ own.p + newborn * boost
            x_total += x
            x_squares += x * x
        own.move()
    w, p, wp, wb, mean = (values / steps for values in (sum_w, sum_p, sum_wp, sum_wb, total))
    from_p, from_b = (w * p).sum(axis=0), own.fecundity @ w * boosts / steps
    v_wp, v_wb, c_x = (
        (products - steps * (a * b).sum(axis=0)) / (steps - 1)
        for products, a, b in ((pp, wp, wp), (bb, wb, wb), (pb, wp, wb))
    )
    variance = (squares - steps * mean**2) / (steps - 1)
    return {
        "log_growth": logs / steps,
        "mean_growth": mean,
        "pooled_mean_growth": other_total / steps,
        "growth_variance": variance,
        "expected_growth": np.array([from_p + from_b, wb.sum(axis=0) - from_b, wp.sum(axis=0) - from_p]),
        "growth_variance_component": np.array([v_wp, v_wb, c_x, (variance - v_wp - v_wb) / 2 - c_x]),
        "mean_structure": w,
        "small_noise": np.array([x_total, x_squares]) / steps,
    }


def scenario(survival, fecundity, maturity, *, link, adults, covariation, sd, replicates, steps, burn_in, generator):
    """The mean and standard deviation over replicates of each result, and the histograms of mean growth."""
    schedule = stationary(survival, fecundity)
    twin = pooled(*schedule, maturity)
    models = (schedule, twin) if adults == "by-age" else (twin, None)
    blocks = -(-replicates * len(models[0][0]) // _CELLS_IN_A_BLOCK)
    parts = [
        _block(*models, link, covariation, sd, len(part), steps, burn_in, generator)
        for part in np.array_split(np.arange(replicates), blocks)
    ]
    joined = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
    found = {name: (values.mean(axis=-1), values.std(axis=-1, ddof=1)) for name, values in joined.items()}
    return found, [np.histogram(joined[name], 100) for name in ("mean_growth", "pooled_mean_growth")]
