"""What a notebook shows."""

import sys

import rich.console

import aptjax as apt
from aptjax.inference.tables import noted


def test_a_wide_table_hides_no_column():
    shown = noted({f"figure_{index}": [1.0] for index in range(30)}, ())._repr_html_()
    assert shown.count("<th>figure_") == 30


def test_a_study_needs_no_widgets(monkeypatch, recwarn):
    monkeypatch.setattr(rich.console, "_is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    assert apt.simulate(apt.Exponential(rate=2.0), sizes=10, reps=4).complete
    assert [str(warning.message) for warning in recwarn] == []
