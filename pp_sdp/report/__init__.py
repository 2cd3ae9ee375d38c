"""Write one HTML file that shows a run."""

from pp_sdp.report.page import write_report

__all__ = ["write_report"]
