from pp_sdp.operation.controller import PolicyControl, _Schedule

__all__ = ["PolicyControl", "_Schedule"]
