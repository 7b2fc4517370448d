"""The fields that a public dataclass shows, so that gaining one breaks no program."""

import copy
import dataclasses
from typing import Any


@dataclasses.dataclass
class _Sample:
    passed: dataclasses.InitVar[None]


class FieldsInUse:
    """An instance lists a keyword-only field only if it uses it, and never one with the metadata
    `aside`. So `vol, r, q = astuple(model)` keeps working as fields are added.

    The others pass for an InitVar, which `dataclasses.replace` still carries over.
    """

    def __init__(self, fields: dict[str, dataclasses.Field]) -> None:
        self._fields = fields
        self._unlisted = {name: copy.copy(field) for name, field in fields.items()}
        for field in self._unlisted.values():
            field._field_type = _Sample.__dataclass_fields__["passed"]._field_type  # type: ignore[attr-defined]

    def __get__(self, instance: Any, kind: type) -> dict[str, dataclasses.Field]:
        def listed(field: dataclasses.Field) -> bool:
            if instance is None or field.kw_only is not True:
                return True
            value = getattr(instance, field.name)
            unused = type(value) is type(field.default) and value == field.default
            return not (unused or field.metadata.get("aside"))

        return {
            name: field if listed(field) else self._unlisted[name]
            for name, field in self._fields.items()
        }
