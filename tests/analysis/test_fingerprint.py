"""The digest by which results, checkpoints and studies are known."""

import shutil

from bilby_phenomx.analysis.ini import options
from bilby_phenomx.analysis.ini.preflight import check_settings
from bilby_phenomx.analysis.ini.settings import read_settings
from bilby_phenomx.analysis.output.fingerprint import fingerprint

RELEASED = "7f4fd9ee090dde85556bc9eca7361126e20ba1ef99a9626d7c2ed66754ba1d3f"  # by release 0.1.0


def digest(*words):
    settings = read_settings("study.ini", words)
    return fingerprint(settings, check_settings(settings))


def test_a_newly_honoured_option_counts_only_where_it_is_changed(checkout, monkeypatch):
    shutil.copytree(checkout / "tests/stored/0.1.0", ".", dirs_exist_ok=True)
    assert digest() == digest("--request-cpus", "2") == RELEASED != digest("--duration", "8")
    monkeypatch.setattr(options, "HONOURED", options.HONOURED | {"request_cpus"})
    assert digest() == digest("--request-cpus", "1") == RELEASED != digest("--request-cpus", "2")
