"""Puts the values of a statement's parameters in the order of its text."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from relgo.errors import ProgrammingError

Parameters = Sequence[Any] | Mapping[str, Any]


def in_order(parameters: Parameters, names: list[str]) -> Sequence[Any]:
    """`names` is empty for a statement whose parameters go by position."""
    if isinstance(parameters, (list, tuple)):
        if names:
            raise ProgrammingError(f"the parameter ${names[0]} has a name, so give the values as a dictionary")
        return parameters
    if not isinstance(parameters, Mapping):
        raise ProgrammingError(f"parameters are a list, a tuple or a dictionary, and not {type(parameters).__name__}")
    if len(parameters) > len(names):
        unused = next(name for name in parameters if name not in names)
        raise ProgrammingError(f"the statement has no parameter ${unused}")
    try:
        return [parameters[name] for name in names]
    except KeyError as missing:
        raise ProgrammingError(f"no value was given for the parameter ${missing.args[0]}") from None


def plain_value(value: Any) -> Any:
    """The built-in value for one of NumPy, pandas, Polars or PyArrow."""
    if type(value).__name__ == "NAType":
        return None
    # NumPy gives a time of nanoseconds as a number.
    if (kind := getattr(getattr(value, "dtype", None), "kind", None)) in ("M", "m") and hasattr(value, "flags"):
        value = value.astype(f"{kind}8[us]")
    for method in ("as_py", "to_pylist", "to_list", "tolist"):
        if hasattr(value, method):
            return getattr(value, method)()
    raise ProgrammingError(f"a value of the type {type(value).__name__} cannot be a parameter")


def as_texts(values: Iterable[Any]) -> list[str | None]:
    return [None if value is None else str(value) for value in values]
