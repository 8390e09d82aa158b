"""Message definitions: those in a bag, and the installed ones for bags that carry none."""

from __future__ import annotations

from functools import cache

from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from prbi_ros.errors import PrbiError
from prbi_ros.link.messages import definitions_root


@cache
def installed_types() -> Typestore:
    """Return the standard message types and this package's own."""
    types = get_typestore(Stores.ROS2_JAZZY)
    own = {}
    for path in sorted(definitions_root().glob("msg/*.msg")):
        own.update(get_types_from_msg(path.read_text("utf-8"), f"prbi_ros/msg/{path.stem}"))
    types.register(own)
    return types


def types_of(connection: Connection) -> Typestore:
    """Return the types that decode a topic.

    The bag's own definition comes first, so that a bag outlives changes to the messages.
    """
    if connection.msgdef.format is MessageDefinitionFormat.MSG and connection.msgdef.data:
        return _parsed(connection.msgtype, connection.msgdef.data)
    if connection.msgtype not in installed_types().types:
        raise PrbiError(f"the bag does not define {connection.msgtype} of {connection.topic}")
    return installed_types()


@cache
def _parsed(name: str, definition: str) -> Typestore:
    types = get_typestore(Stores.EMPTY)
    found = get_types_from_msg(definition, name)
    for key in found.keys() & installed_types().fielddefs.keys():
        stored = dict(found[key][1])
        for field, kind in installed_types().fielddefs[key][1]:
            if stored.get(field) != kind:
                raise ValueError(f"its definition of {key} lacks the field {field} as we know it")
    types.register({key: fields for key, fields in found.items() if key not in types.types})
    return types
