"""The report: one HTML page that holds its data, style and script, and asks for nothing else.

`run.py` and `study.py` gather the data of the two kinds of page, and `page.py` joins it with `assets/`.
"""

from simtrack_jax.io.report.run import write_report
from simtrack_jax.io.report.study import write_study_report

__all__ = ["write_report", "write_study_report"]
