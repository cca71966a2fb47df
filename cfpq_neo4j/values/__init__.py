"""Cypher's values, and how they compare and calculate. Plain Python, so that it is quick to import."""

from .comparison import compare, equality_key, identity_key, order_key
from .convert import (
    as_params,
    from_python,
    is_drivers_node,
    is_drivers_relationship,
    readings,
    show,
    text_size,
    to_json,
    to_python,
    to_text,
)
from .functions import calculate, negate
from .iso import (
    parse_date,
    parse_datetime,
    parse_duration,
    parse_local_datetime,
    parse_local_time,
    parse_time,
)
from .model import (
    Date,
    DateTime,
    Duration,
    LocalDateTime,
    LocalTime,
    Node,
    Point,
    Time,
    Value,
    Vector,
    kind_of,
)
