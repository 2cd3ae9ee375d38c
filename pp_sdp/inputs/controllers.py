"""Tell what pandapower's controllers mean for a study."""

from pandapower.auxiliary import pandapowerNet
from pandapower.control import ConstControl

from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import get_table

_AC_ONLY = ("q_mvar", "min_q_mvar", "max_q_mvar", "vm_pu", "min_vm_pu", "max_vm_pu")


def is_harmless(controller: object) -> bool:
    """Tell whether a DC study loses nothing by leaving the controller out."""
    if isinstance(controller, ConstControl):
        return controller.data_source is None or controller.variable in _AC_ONLY
    return hasattr(controller, "study_values")


def check_not_held(net: pandapowerNet) -> None:
    """A PolicyControl whose time step was cut short has left its set points in place of the study's inputs."""
    for label, controller in get_table(net, "controller").get("object", {}).items():
        if getattr(controller, "study_values", None):
            raise InputError(
                f"net.controller, row {label}: a time series stopped with this controller's set points in the tables. "
                f"Call net.controller.object[{label}].restore_init_state(net)."
            )
