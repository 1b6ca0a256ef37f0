"""bilby_pipe with a model from `make_model`: the example of docs/tides.md."""

import re

import bilby
import pytest

pytestmark = pytest.mark.long


def test_a_deviation_is_bounded_on_gw150914(checkout, shipped, edit, pipe_in_process, monkeypatch):
    example = (checkout / "docs/tides.md").read_text("utf-8").partition("write `deviations.py`")[2]
    module, line = re.findall(r"```\w+\n(.*?)\n```", example, re.DOTALL)
    ini = shipped("GW150914", dict([line.split(" = ")]) | {"sampler-kwargs": "{nsamples: 500}"})
    edit(ini.with_suffix(".prior"), dict([re.search(r"`(dchi_3) = (.*?)`", example).groups()]))
    ini.with_name("deviations.py").write_text(module)
    monkeypatch.syspath_prepend(ini.parent)
    pipe_in_process(ini, "--local")

    (path,) = ini.parent.glob("outdir_GW150914/result/*_result.hdf5")
    result = bilby.read_in_result(str(path))
    assert result.meta_data["likelihood"]["waveform_model"] == "IMRPhenomXAS+dchi_3"
    low, median, high = result.posterior["dchi_3"].quantile([0.05, 0.5, 0.95])
    print(f"dchi_3 = {median:.2f}, from {low:.2f} to {high:.2f}; ln B = {result.log_bayes_factor:.2f}")
    assert -1 < low < high < 1  # the prior's interval is ±1.8
    assert abs(median) < high - low
