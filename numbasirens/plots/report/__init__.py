"""`report.html`: one page that needs no network. The browser draws its plots from embedded panels."""

from numbasirens.plots.report.page import write_report

__all__ = ["write_report"]
