"""The report: one HTML page that holds its data, style and script, and asks for nothing else.

`run.py`, `study.py` and `states.py` gather the data of each kind of page. `page.py` joins it with `assets/`.
"""

from simtrack_jax.io.report.run import write_report
from simtrack_jax.io.report.states import write_states_report
from simtrack_jax.io.report.study import write_study_report

__all__ = ["write_report", "write_states_report", "write_study_report"]
