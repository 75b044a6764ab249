"""Write the simulated data of the songbird example: python scripts/songbird_data.py

No model is fitted. Each "posterior draw" is the true series of rates with noise, and a population drawn from it.
"""

from pathlib import Path

import numpy as np
import pandas as pd

EXAMPLES = Path(__file__).parents[1] / "fastdemog" / "examples"
FIRST_YEAR, STEPS, DRAWS = 2005, 16, 200


def abundance(rates: dict[str, np.ndarray], random: np.random.Generator) -> np.ndarray:
    """(year, stage), with whole individuals."""
    counts = [(160, 200)]
    for f, phi_juv, phi_ad in zip(rates["f"], rates["phi_juv"], rates["phi_ad"], strict=True):
        yearlings, adults = counts[-1]
        recruits = random.poisson(0.5 * f * phi_juv * (0.6 * yearlings + adults))
        counts.append((recruits, random.binomial(yearlings + adults, phi_ad)))
    return np.array(counts)


def main() -> None:
    random = np.random.default_rng(2005)
    # Juvenile survival is a fifth lower in the second half.
    means: dict[str, float | np.ndarray] = {"f": 4.0, "phi_juv": np.repeat([0.28, 0.224], STEPS // 2), "phi_ad": 0.56}
    spreads = {"f": 0.12, "phi_juv": 0.1, "phi_ad": 0.05}
    truth = {name: (mean * random.lognormal(0, spreads[name], STEPS)).round(3) for name, mean in means.items()}
    table = pd.DataFrame(abundance(truth, random), columns=["yearling", "adult"])
    table = pd.concat([pd.DataFrame(truth), table], axis=1).set_axis(FIRST_YEAR + np.arange(STEPS + 1))
    _write(table.rename_axis("year").reset_index(), "songbird-years", "one row a year")

    rows = []
    for _ in range(DRAWS):
        rates = {name: (values * random.lognormal(0, 0.05, STEPS)).round(3) for name, values in truth.items()}
        row = {f"{name}[{k}]": value for name, values in rates.items() for k, value in enumerate(values, 1)}
        rows.append(row | {f"N[{j + 1},{k + 1}]": n for (k, j), n in np.ndenumerate(abundance(rates, random))})
    _write(pd.DataFrame(rows), "songbird-draws", f"one row a draw; year 1 is {FIRST_YEAR}")


def _write(table: pd.DataFrame, name: str, layout: str) -> None:
    text = f"# Simulated data for the songbird example: {layout}\n" + table.to_csv(index=False, lineterminator="\n")
    (EXAMPLES / f"{name}.csv").write_text(text, "utf-8")


if __name__ == "__main__":
    main()
