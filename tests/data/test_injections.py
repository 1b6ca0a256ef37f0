import json
from pathlib import Path

import bilby
import pandas as pd
import pytest

from bilby_phenomx.data.injection_checks import check_injections
from bilby_phenomx.data.injections import read_injections
from bilby_phenomx.errors import InputError

ROW = {"chirp_mass": 25.5, "mass_ratio": 0.8, "chi_1": 0.1, "chi_2": -0.1, "luminosity_distance": 1200.5, "ra": 1.375}
ROW |= {"dec": -1.21, "theta_jn": 0.6, "psi": 2.659, "phase": 1.3, "geocent_time": 1126259462.013}


def saved(text):
    Path("table.txt").write_text(text)
    return "table.txt"


def written(rows, form):
    return saved(json.dumps(rows) if form == "json" else pd.DataFrame(rows).to_csv(index=False))


@pytest.mark.parametrize(
    "text",
    [
        "mass_1 geocent_time\n30.5 1126259462.4\n40 0\n",
        "Run 3\nlabel;Mass 1 (Msun);geocent_time [s]\nfirst one;30,5;1126259462,4\nsecond;40;0\n",
        '{"injections": {"mass_1": [30.5, 40], "geocent_time": [1126259462.4, 0]}}',
        '{"injections": {"__dataframe__": true, "content": {"mass_1": [30.5, 40], "geocent_time": [1126259462.4, 0]}}}',
        '\ufeff[{"mass_1": "30.5", "geocent_time": 1126259462.4, "id": "a"},'
        '{"mass_1": 40, "geocent_time": 0, "id": "b"}]',
    ],
)
def test_injections(text):
    assert read_injections(saved(text)).to_dict("list") == {"mass_1": [30.5, 40], "geocent_time": [1126259462.4, 0]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("30 20\n40 25\n", "no header"),
        ("mass_1,theta_jn (deg)\n30,20\n", "bilby's units"),
        ("mass_1 ra luminosity_distance\n30 1 1200.5 Mpc\n", "'Mpc': leave out units"),
        ("mass_1,mass_2,chi_1,ra\n30,20,,1\n", "chi_1 = '' in row 1"),
        ("mass_1,mass_2,ra,chi_1\n30,20,1,\n", "chi_1 = '' in row 1"),
        ("mass_1,mass1\n30,20\n", "two columns named mass_1"),
        ("mass_1 mass_1\n30 20\n", "two columns named mass_1"),
        ('{"injections": {"mass_1": [30, null]}}', "mass_1 .* row 2"),
        ('{"injections": {"mass_1": [30, 40], "mass_2": [1]}}', "same length"),
        ('{"injections":\n {"mass_1": [30,]}}', "Line 2 .* JSON"),
    ],
)
def test_bad_injections(text, message):
    with pytest.raises(InputError, match=message):
        read_injections(saved(text))


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("ra", 78.8, "degrees"),
        ("dec", -1.6, "degrees"),
        ("theta_jn", 34.0, "degrees"),
        ("phase", -90.0, "degrees"),
        ("mass_ratio", 3.0, "inverse"),
        ("chi_1", 70.0, "dimensionless"),
        ("chirp_mass", 5e31, "kg"),
        ("chirp_mass", 0.0, "positive"),
        ("luminosity_distance", 3e25, "Mpc"),
        ("geocent_time", 1126259462013.0, "seconds"),
    ],
)
def test_an_impossible_value_is_named(form, name, value, cause):
    with pytest.raises(InputError, match=f"table.txt has {name} = .* in row 2 .*{cause}"):
        read_injections(written([ROW, ROW | {name: value}], form))


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize("good_rows", [0, 2])
@pytest.mark.parametrize(
    ("name", "cell"), [("luminosity_distance", "1200.5 Mpc"), ("ra", "78°"), ("chirp_mass", "25M☉")]
)
def test_a_unit_in_a_cell_is_named(form, good_rows, name, cell):
    with pytest.raises(InputError, match=f"(?=.*table.txt)(?=.*{name})(?=.*{cell}).*Leave out the unit"):
        read_injections(written([*[ROW] * good_rows, ROW | {name: cell}], form))


def test_a_decimal_comma_in_json_is_named():
    with pytest.raises(InputError, match=r"chi_1 = '0,7' in row 1 .* decimal point"):
        read_injections(written([ROW | {"chi_1": "0,7"}], "json"))


@pytest.mark.parametrize("form", ["csv", "json"])
def test_names_without_their_underscores_are_read(form):
    row = {name.replace("_", "").title(): value for name, value in ROW.items()}
    assert read_injections(written([row], form)).to_dict("records") == [ROW]


@pytest.mark.parametrize(
    ("own", "other"),
    [
        ("mass_ratio", "q"),
        ("theta_jn", "inclination"),
        ("luminosity_distance", "luminosty_distance"),
        ("chi_1", "chi1"),
    ],
)
def test_another_name_is_refused_unless_bilbys_is_there_too(own, other):
    with pytest.raises(InputError, match=f"injection-dict has {other}, .*{own}"):
        check_injections(pd.DataFrame([ROW]).rename(columns={own: other}), "injection-dict")
    check_injections(pd.DataFrame([ROW | {other: 1}]), "injection-dict")


@pytest.mark.parametrize("priors", [bilby.gw.prior.BBHPriorDict, bilby.gw.prior.BNSPriorDict])
def test_whatever_bilby_draws_is_read_with_a_models_own_parameters(priors):
    table = pd.DataFrame(priors().sample(50)).assign(lambda_g=1e16, dchi_1=3.0, chi_p=0.2, snr=80.0)
    pd.testing.assert_frame_equal(read_injections(saved(table.to_csv(index=False))), table)


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize(("name", "cell"), [("dchi_3", "20%"), ("lambda_g", "1e16 m"), ("lambda_tilde", "300 (v3)")])
def test_a_mistyped_parameter_of_any_model_is_not_dropped_as_a_label(form, name, cell):
    with pytest.raises(InputError, match=name):
        read_injections(written([ROW | {name: cell}], form))


def test_labels_are_dropped_and_a_models_own_names_are_kept():
    own = {"A_lens": 0.5, "f0": 30.0}
    table = read_injections(written([ROW | own | {"event": "GW150914", "day": "2015-09-14"}], "csv"))
    assert table.to_dict("records") == [ROW | own]
