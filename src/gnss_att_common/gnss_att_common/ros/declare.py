"""ROS parameters from the declarations in `parameters`."""

from typing import Any

from gnss_att_common.errors import InputError
from gnss_att_common.parameters import Declaration, declarations, flattened, updated

_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def _descriptor(declared: Declaration) -> Any:
    from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor

    # They are read once, at the start. Dynamic typing lets one stay unset, which means "not given".
    descriptor = ParameterDescriptor(
        description=declared.description + (f" ({declared.unit})" if declared.unit else ""),
        read_only=True,
        dynamic_typing=declared.default is None,
    )
    low, high = declared.low, declared.high
    if declared.choices:
        descriptor.additional_constraints = "one of " + ", ".join(map(str, declared.choices))
    if declared.kind is float and (low is not None or high is not None):
        limits = float(-1e300 if low is None else low), float(1e300 if high is None else high)
        descriptor.floating_point_range = [FloatingPointRange(from_value=limits[0], to_value=limits[1])]
    elif declared.kind is int and (low is not None or high is not None):
        whole = int(-(2**62) if low is None else low), int(2**62 if high is None else high)
        descriptor.integer_range = [IntegerRange(from_value=whole[0], to_value=whole[1])]
    elif declared.kind is tuple:
        descriptor.additional_constraints = "three numbers" + ("" if None in (low, high) else f", {low:g} to {high:g}")
    return descriptor


def declare_sections(node: Any, rig_type: type, own_type: type) -> tuple[Any, Any]:
    """The rig and the node's own settings, from what the node was started with.

    They are checked as a rig file is, so a whole number serves for a float and a misspelt key is refused.
    """
    given = {name: value.value for name, value in node._parameter_overrides.items() if not name.startswith(_ROS_OWN)}
    own = {name: given.pop(name) for name in declarations(own_type) if name in given}
    try:
        sections = updated(rig_type(), given), updated(own_type(), own)
    except InputError as error:
        raise InputError(f"the parameters of {node.get_name()}: {error}") from None
    for section in sections:
        values: dict[str, Any] = {
            name: list(value) if type(value) is tuple else value for name, value in flattened(section).items()
        }
        listed = [
            (
                name,
                float(values[name]) if item.kind is float and name in values else values.get(name),
                _descriptor(item),
            )
            for name, item in declarations(type(section)).items()  # type: ignore[arg-type]
        ]
        node.declare_parameters("", listed, ignore_override=True)
    return sections
