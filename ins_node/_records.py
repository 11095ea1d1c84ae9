"""Records: state that compiled code reaches by name, declared once as a TypedDict.

mypy checks every key against the declaration, and the numpy dtype is derived from it. A field is
an int, a float, a bool, another record, or one of these:

    Annotated[Array, 3, 3]          floats of that shape
    Annotated[Ints, 4]              integers of that shape
    Annotated[Records[Other], 2]    that many records
    Annotated[int, "int8"]          a narrower integer
    Annotated[Array, "int8", 4]     narrower integers of that shape

A length may be a name, such as "states", whose value is given when the dtype is made.
"""

from __future__ import annotations

from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Protocol,
    TypeVar,
    cast,
    get_args,
    get_origin,
    get_type_hints,
    overload,
)

from ins_node._types import Array

if TYPE_CHECKING:
    import numpy as np

_Record = TypeVar("_Record", covariant=True)
_SCALARS = {int: "int64", float: "float64", bool: "bool", "int8": "int8"}

Ints = Annotated[Array, int]
Floats3 = Annotated[Array, 3]
Floats4 = Annotated[Array, 4]


class Records(Protocol[_Record]):
    """A numpy array of records of one kind."""

    @overload
    def __getitem__(self, index: int, /) -> _Record: ...
    @overload
    def __getitem__(self, index: slice, /) -> Records[_Record]: ...
    def __len__(self) -> int: ...
    def copy(self) -> Records[_Record]: ...


def dtype_of(kind: Any, **lengths: int) -> np.dtype[Any]:
    import numpy as np

    shape: list[Any] = []
    if get_origin(kind) is Annotated:
        kind, *shape = get_args(kind)
        if kind is int:
            return np.dtype(shape[0])  # type: ignore[no-any-return]
        if get_origin(kind) is Records:
            kind = get_args(kind)[0]
        else:
            kind = shape.pop(0) if shape[0] in (int, "int8") else float
    if kind in _SCALARS:
        item = np.dtype(_SCALARS[kind])
    else:
        fields = get_type_hints(kind, include_extras=True).items()
        item = np.dtype([(name, dtype_of(each, **lengths)) for name, each in fields], align=True)
    return np.dtype((item, tuple(lengths.get(n, n) for n in shape))) if shape else item


def new_records(kind: type[_Record], count: int = 1, **lengths: int) -> Records[_Record]:
    """All zero."""
    import numpy as np

    key = kind, *lengths.items()
    if key not in _DTYPES:
        _DTYPES[key] = dtype_of(kind, **lengths)
    return cast("Records[_Record]", np.zeros(count, _DTYPES[key]))


_DTYPES: dict[tuple[Any, ...], np.dtype[Any]] = {}
