"""Provide ready-made nets."""

from pp_sdp.networks.paper import four_bus

__all__ = ["four_bus"]
