"""The built-in studies, which are ordinary study files, and small simulated data sets."""

from pathlib import Path

__all__: list[str] = []


def _named(pattern: str) -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in Path(__file__).parent.glob(pattern)))


def studies() -> dict[str, Path]:
    return _named("*.toml")


def data_sets() -> dict[str, Path]:
    return _named("*.csv")
