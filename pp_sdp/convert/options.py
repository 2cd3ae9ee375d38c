"""Read the options in `net.user_pf_options`. pandapower's runpp obeys them, and its DC calculations do not."""

from dataclasses import dataclass, fields

from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import NON_NEGATIVE
from pp_sdp.errors import InputError, listing
from pp_sdp.model.components.network import WINDINGS

PLACE = "net.user_pf_options"
_CHOICES = {"trafo_model": ("t", "pi"), "trafo_loading": ("current", "power"), "trafo3w_losses": (*WINDINGS, "star")}
# These decide how runpp finds and reports its solution, and leave the solution as it is.
_HARMLESS = (
    *("algorithm", "max_iteration", "tolerance_mva", "init", "init_vm_pu", "init_va_degree", "init_results"),
    *("numba", "lightsim2grid", "use_umfpack", "permc_spec", "recycle", "check_connectivity", "delta", "delta_q"),
    *("ac", "mode", "only_v_results", "v_debug", "copy_constraints_to_ppc", "run_control"),
    *("tdpf_delay_s", "tdpf_update_r_theta"),
)


@dataclass(frozen=True)
class Options:
    """These are the options that change the result of runpp, with its defaults."""

    calculate_voltage_angles: bool = True
    consider_line_temperature: bool = False
    distributed_slack: bool = False
    enforce_p_lims: bool = False
    enforce_q_lims: bool = False
    neglect_open_switch_branches: bool = False
    switch_rx_ratio: float = 2.0  # rundcopp alone takes 0.5
    tdpf: bool = False
    trafo3w_losses: str = "hv"
    trafo_loading: str = "current"
    trafo_model: str = "t"
    voltage_depend_loads: bool = True


def read_options(net: pandapowerNet) -> tuple[Options, list[str]]:
    """Return the net's options, and advice on those that are unknown."""
    given = dict(net.get("user_pf_options") or {})
    known = {field.name: given.pop(field.name, field.default) for field in fields(Options)}
    known["trafo3w_losses"] = str(known["trafo3w_losses"]).lower()
    for name, choices in _CHOICES.items():
        if known[name] not in choices:
            raise InputError(f"{PLACE}: {name} is {known[name]!r}. Give one of {listing(choices)}.")
    known["switch_rx_ratio"] = NON_NEGATIVE.check(f"{PLACE}: switch_rx_ratio", known["switch_rx_ratio"])
    unknown = [name for name in given if name not in _HARMLESS]
    return Options(**known), [f"{PLACE}: pp_sdp does not know {name}, and does not apply it." for name in unknown]
