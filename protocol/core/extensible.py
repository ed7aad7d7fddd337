"""A table of a scenario that gains keys from a registry, such as `[sensors]` from the kinds of sensor."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import PlainSerializer, PlainValidator, create_model

from protocol.core.settings import Settings

Fields = dict[str, tuple[Any, Any]]  # each key's type, and its `key(...)`


class Extensible(Settings):
    """Declare a field of this type as `Annotated[Table, Table.reader(), WRITER]`."""

    advice: ClassVar[str] = " (your own need --plugin)"

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    @classmethod
    def contributors(cls) -> Sequence[Hashable]:
        """What is registered now."""
        raise NotImplementedError

    @classmethod
    def keys_of(cls, contributor: Any) -> Fields:
        raise NotImplementedError

    @classmethod
    def whole(cls) -> type[Self]:
        """The model with every contributor's keys."""
        return _whole(cls, tuple(cls.contributors()))

    @classmethod
    def parse(cls, table: Any) -> Self:
        return table if isinstance(table, cls) else cls.whole().model_validate(table)

    @classmethod
    def empty(cls) -> Self:
        return cls.parse({})

    @classmethod
    def reader(cls) -> Any:
        return PlainValidator(cls.parse)

    def __reduce__(self) -> tuple[Callable[[Any], Self], tuple[Any]]:
        """The whole model has no name that pickle could import."""
        return type(self).__bases__[0].parse, (self.model_dump(exclude_none=True),)  # type: ignore[attr-defined]


WRITER = PlainSerializer(lambda table, info: table.model_dump(mode=info.mode, exclude_none=info.exclude_none))


@functools.cache
def _whole(base: Any, contributors: tuple[Hashable, ...]) -> Any:
    fields: dict[str, Any] = {}
    for contributor in contributors:
        for name, field in base.keys_of(contributor).items():
            if name in fields or name in base.model_fields:
                raise ValueError(f"a plug-in's key '{name}' is already taken")
            fields[name] = field
    return create_model(base.__name__, __base__=base, __doc__=base.__doc__, **fields)
