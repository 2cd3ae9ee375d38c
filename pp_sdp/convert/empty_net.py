"""Make an empty net in the way that the installed pandapower prefers."""

import inspect

import pandapower as pp


def empty_net(name: str = "", add_stdtypes: bool = True) -> pp.pandapowerNet:
    """Make an empty net. pandapower 4 deprecates create_empty_network in favour of the net's own constructor."""
    has_constructor = "add_stdtypes" in inspect.signature(pp.pandapowerNet.__init__).parameters
    return (pp.pandapowerNet if has_constructor else pp.create_empty_network)(name=name, add_stdtypes=add_stdtypes)
