"""`arrhenius` refuses a column that is plainly not in Celsius, and its remedies work."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import regressions as r

import aptjax as apt
from aptjax.cli import run
from aptjax.models.regression import as_model

WARM, HOT = [85.0, 105, 125], [250.0, 275, 300]


def bound(formula, name, values):
    model = apt.regression(apt.Weibull, time=formula.format(f"`{name}`"))
    return as_model(model, apt.Lifetimes([1, 2, 3], covariates={name: values}).covariates)


@pytest.mark.parametrize(
    ("name", "values", "scale"),
    [
        *((x, WARM, "kelvin") for x in ("K", "kelvin", "temp_K", "TempK", "T [K]", "TEMPK", "TK")),
        *((x, WARM, "kelvin") for x in ("Temp (°K)", "T/K", "T_K_avg", "degK", "Kelvins")),
        *((x, WARM, "Fahrenheit") for x in ("temp_F", "Oven (°F)", "degF", "fahrenheit", "T ℉")),
        *((x, WARM, "Rankine") for x in ("rankine", "T (°R)")),
        ("temp", [358, 378, 398], "kelvin"),
        ("chamber C temp", HOT, "kelvin"),
        ("temp", [873.15, 923.15, 973.15], "kelvin"),
    ],
)
@pytest.mark.parametrize("formula", ["arrhenius({})", "I(arrhenius({}) - 25)"])
def test_another_scale_is_refused(formula, name, values, scale):
    with pytest.raises(apt.DataError, match=f"takes degrees Celsius.* For {scale}, write"):
        bound(formula, name, values)


@pytest.mark.parametrize(
    ("formula", "name", "values"),
    [
        *(
            ("arrhenius({})", x, HOT)
            for x in ("celsius", "temp_C", "TempC", "T (°C)", "T ℃", "degC")
        ),
        *(("arrhenius({})", x, WARM) for x in ("temp", "tank", "tempr", "type K probe", "T_ref")),
        ("arrhenius({})", "furnace", [600, 650, 700]),
        ("arrhenius({})", "oven", [200, 250, 300]),
        ("arrhenius(I({}))", "oven", HOT),
        ("arrhenius({} - 273.15)", "K", [358, 378, 398]),
        ("log({})", "K", HOT),
    ],
)
def test_celsius_and_arithmetic_are_taken(formula, name, values):
    assert bound(formula, name, values).parts


@pytest.mark.parametrize(
    ("name", "convert"),
    [
        ("Temp (K)", lambda c: c + 273.15),
        ("oven", lambda c: c + 273.15),
        ("temp_F", lambda c: 1.8 * c + 32),
        ("rankine", lambda c: 1.8 * c + 491.67),
    ],
)
def test_the_remedy_gives_the_fit_in_celsius(name, convert, tmp_path, capsys):
    stress = convert(np.asarray(r.IMOTOR.covariates["celsius"]))
    table = pd.DataFrame({"hours": r.IMOTOR.time, "failed": r.IMOTOR.event, name: stress})
    table.to_csv(path := tmp_path / "motors.csv", index=False)
    line = ["fit", str(path), "--family", "Weibull", "--predict", f"{name}={convert(130)}"]
    assert run([*line, "--formula", f"arrhenius(`{name}`)"]) == 2
    remedy = re.search("write (.*), and predict", " ".join(capsys.readouterr().err.split()))[1]
    assert run([*line, "--formula", remedy, "--b-life", "10", "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["params"][f"time:{remedy}"] == pytest.approx(r.MOTOR_ENERGY)
    assert found["b_lives"][0]["estimate"] == pytest.approx(r.MOTOR_B10[130][0])
