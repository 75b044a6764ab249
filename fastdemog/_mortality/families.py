"""The ten mortality models of Colchero et al. (2019): a family of hazards, in one of three shapes."""

_FAMILIES = {"exponential": ("b0",), "gompertz": ("b0", "b1"), "weibull": ("b0", "b1"), "logistic": ("b0", "b1", "b2")}
_SHAPES = {"": (), "-makeham": ("c",), "-bathtub": ("a0", "a1", "c")}

#: Each model's parameters.
MODELS: dict[str, tuple[str, ...]] = {
    family + shape: added + own
    for family, own in _FAMILIES.items()
    for shape, added in _SHAPES.items()
    if family != "exponential" or not shape
}


def family_of(model: str) -> str:
    return model.partition("-")[0]


def cumulative_hazard_formula(model: str) -> str:
    """H as an expression of the age `x` and the model's parameters, in the language of study files."""
    gompertz = f"exp(b0) * {_scaled('expm1', 'b1', 'x')}"
    terms = [
        {
            "exponential": "b0 * x",
            "gompertz": gompertz,
            "weibull": "where(b1 * x > 0, (b1 * x) ** b0, 0)",
            "logistic": _scaled("log1p", "b2", gompertz),
        }[family_of(model)]
    ]
    if "c" in MODELS[model]:
        terms.append("c * x")
    if "a0" in MODELS[model]:
        terms.append(f"exp(a0) * {_scaled('expm1', '(-a1)', 'x')}")
    return " + ".join(terms)


def _scaled(function: str, rate: str, value: str) -> str:
    """function(rate * value) / rate, which tends to `value` as the rate goes to 0. Neither branch divides by zero."""
    vanishes = f"abs({rate}) < 1e-100"
    return f"where({vanishes}, {value}, {function}({rate} * {value}) / where({vanishes}, 1, {rate}))"
