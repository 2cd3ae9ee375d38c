"""Ways round the slowness of making, saving and opening pandapower's nets."""

import copy
import functools
import pickle
import sys

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
from pandapower.io_utils import FromSerializableRegistry


def made_once(make):
    """`make` for a net that its arguments decide. Each call gives a copy of its own."""
    pickled = functools.cache(lambda *arguments, **options: pickle.dumps(make(*arguments, **options)))

    @functools.wraps(make)
    def copied(*arguments, **options):
        return pickle.loads(pickled(*arguments, **options))

    return copied


@made_once
def shipped(name):
    """A net of pandapower.networks."""
    return getattr(pn, name)()


def to_json_without_empty_tables(net, path=None, to_json=pp.to_json):
    """pandapower spends most of a small file's time on its empty tables, and makes them anew anyway."""
    lean = copy.copy(net)
    for name, item in net.items():
        if isinstance(item, pd.DataFrame) and item.empty and "sdp_" not in name:
            del lean[name]
    return to_json(lean, path)


def copy_empty_nets(monkeypatch):
    """An empty net is ten times quicker to copy than to make, and pandapower makes one for every file that it reads."""
    original = pp.create_empty_network
    empty = functools.cache(original)

    @functools.wraps(original)
    def quick(*arguments, **options):
        return _copied(empty(*arguments, **options))

    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "pandapower" and vars(module).get("create_empty_network") is original:
            monkeypatch.setattr(module, "create_empty_network", quick)
    _parse_empty_tables_once(monkeypatch)


def _copied(empty_net):
    net = copy.copy(empty_net)
    for name, item in empty_net.items():
        net[name] = item.copy() if isinstance(item, pd.DataFrame) else pickle.loads(pickle.dumps(item))
    return net


def _parse_empty_tables_once(monkeypatch):
    """Every file holds the same sixty or so."""
    readers = FromSerializableRegistry.from_serializable.registry
    parsed = {}

    def remembering(parse):
        def read(saved):
            if not str(saved.obj).endswith('"data":[]}'):
                return parse(saved)
            key = saved.obj, repr(saved.d)
            if key not in parsed:
                parsed[key] = parse(saved)
            return parsed[key].copy()

        return read

    for kind in [kind for kind in readers if kind[0] == "DataFrame"]:
        monkeypatch.setitem(readers, kind, remembering(readers[kind]))
