"""The page and its command, for results of every origin."""

import html
import json
import re
from pathlib import Path

import bilby
import browser
import numpy as np
import pytest
from noise_cases import scale_psd
from problems import injection

from bilby_phenomx.cli import main
from bilby_phenomx.conversion import generate_all_bbh_parameters
from bilby_phenomx.likelihood import MarginalizedRelativeBinningLikelihood
from bilby_phenomx.report import summary_table, write_report

MARKUP = '</title><b id="mine">{{ 7 * 7 }} & "é"</b>'
ACCURATE = {"rms_error": 0.002, "tolerance": 0.01, "efficiency": 1.0, "efficient": True, "within_tolerance": True}
LOOK = """{
    width: window.innerWidth,
    overflow: document.documentElement.scrollWidth - window.innerWidth,
    tables: [...document.querySelectorAll(".scroll")].map(box => box.scrollWidth - box.clientWidth),
    headings: [...document.querySelectorAll("h1, h2")].map(heading => heading.innerText),
    tint: window.getComputedStyle(document.querySelector(".verdict")).backgroundColor.match(/\\d+/g).map(Number),
    figures: [...document.querySelectorAll("svg")].map(svg => [
        svg.ariaLabel,
        svg.getBoundingClientRect().width / svg.viewBox.baseVal.width,
        [...svg.querySelectorAll("path")].filter(path => path.getTotalLength() > 0).length,
        [...new Set(svg.innerHTML.match(/#[0-9a-f]{6}\\b/g))]]),
    cut: [...document.querySelectorAll("svg g[id^=text_]")].filter(text => {
        const box = text.getBoundingClientRect(), frame = text.ownerSVGElement.getBoundingClientRect()
        return box.left < frame.left || box.right > frame.right || box.top < frame.top || box.bottom > frame.bottom
    }).map(text => text.innerHTML.match(/<!--(.*)-->/)[1]),
    foreign: document.querySelectorAll("#mine, script, img, iframe, object, [src]").length,
    links: [...document.querySelectorAll("[*|href]")].filter(tag => !/^(#|data:)/.test(tag.href.baseVal ?? tag.href)),
    fetched: window.performance.getEntriesByType("resource").length,
}"""


def text_of(results):
    write_report(results, "page.html")
    page = re.sub(r"<(style|svg)\b.*?</\1>", "", Path("page.html").read_text("utf-8"), flags=re.DOTALL)
    assert "nan" not in re.sub(r"<details><summary>Every option.*?</details>", "", Path("page.html").read_text("utf-8"))
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


@pytest.fixture
def made_up(made_up):
    """With few columns, since the figures take most of a page's time."""
    absent = dict.fromkeys(("mass_ratio", "chi_eff", "luminosity_distance", "theta_jn", "ra", "dec"))
    return lambda *args, columns=(), **fields: made_up(*args, columns=absent | dict(columns), **fields)


@pytest.fixture(scope="module", params=["hdf5", "json"])
def scripted(request, sampled, tmp_path_factory):
    """The file of a script's result, whose PSD in H1 is three times too low."""
    path = tmp_path_factory.mktemp("scripted") / f"scripted_result.{request.param}"
    sampled.save_to_file(str(path), extension=request.param)
    return path


@pytest.fixture(scope="module")
def sampled():
    problem = injection(20, ("H1", "L1", "V1"), rate=1024)
    scale_psd(problem.interferometers[0], 1 / 3)
    priors = problem.priors()
    return bilby.run_sampler(
        MarginalizedRelativeBinningLikelihood(problem.interferometers, problem.generator(), priors),
        priors,
        label="scripted",
        sampler="phenomx",
        nsamples=600,
        seed=1,
        injection_parameters=problem.truth,
        conversion_function=generate_all_bbh_parameters,
        save=False,
    )


@pytest.mark.long
def test_a_scripts_result_carries_its_data_checks(scripted, capsys):
    assert main(["report", str(scripted)]) == 0
    out, err = capsys.readouterr()
    run, known = map(int, re.search(r"(\d+) of (\d+) checks were run", out).groups())
    assert run == known - 1 >= 5
    assert out.splitlines()[-1] == f"Report: {scripted.with_name('scripted_report.html')}"
    assert re.search(r"DO NOT TRUST THIS RESULT. From \d+ to \d+ Hz, H1 has (2\.[89]|3\.[012])", err)
    text = text_of(scripted)
    assert (
        text.index("Do not trust this result") < text.index("estimate one from this strain") < text.index("Parameters")
    )
    assert "not run The inputs and the prior's bounds" in text
    assert f"bilby {bilby.__version__}" in text
    assert "detectors H1, L1, V1" in text
    assert "waveform model IMRPhenomXAS source model bilby_phenomx.source.binary_black_hole" in text


@pytest.mark.long
def test_the_band_holds_the_strain_as_noise_allows(sampled):
    curves = sampled.meta_data["likelihood"]["data_checks"]["detectors"]["L1"]
    assert np.all((curves["lower"] <= curves["median"]) & (curves["median"] <= curves["upper"]))
    assert 0.1 < np.max(curves["upper"] - curves["lower"]) < 3.3  # narrower than the noise
    assert np.std(curves["strain"] - curves["median"]) == pytest.approx(1, abs=0.25)
    assert curves["median"].max() > 3


@pytest.mark.long
def test_in_chromium_on_a_laptop_and_a_phone(sampled, made_up):
    write_report([sampled, made_up(MARKUP, columns={"ra": np.linspace(1.3, 1.5, 2000), "dec": -1.2})], "page.html")
    for seen in browser.evaluate(Path("page.html"), LOOK, (1280, 360)):
        assert (seen["overflow"], seen["cut"], seen["foreign"], seen["links"], seen["fetched"]) == (0, [], 0, [], 0)
        assert seen["tables"][0] <= (0 if seen["width"] > 400 else 120)  # three columns may scroll in their own box
        assert seen["headings"][:4] == [
            f"scripted, {MARKUP}",
            "Do not trust this result",
            "Not fully checked",
            "Parameters",
        ]
        assert seen["tint"][0] > seen["tint"][1] + 10  # red
        kinds = [name.split(" of ")[0] for name, *_ in seen["figures"]]
        assert [kinds.count(kind) for kind in ("Corner plot", "Sky map", "Whitened strain", "Whitened power")] == [
            3,
            1,
            3,
            3,
        ]
        for name, scale, shapes, colours in seen["figures"]:
            assert scale > 0.9, name  # so that its 9 pt numbers keep 8 px
            assert shapes >= 5, name
            if name.startswith(("Sky map", "Corner plot of chirp")):
                assert {"#0072b2", "#e69f00", "#d13b12"} <= set(colours)


def test_the_model_is_named_as_it_ran_and_not_as_its_stand_in(made_up):
    names = {"waveform_model": "OurOwnFits", "source_model": "my.model", "frequency_domain_source_model": "a.twin"}
    record = names | {"waveform_arguments": {"waveform_approximant": "IMRPhenomXAS"}}
    assert "waveform model OurOwnFits source model my.model" in text_of(made_up(meta_data={"likelihood": record}))


def test_the_coherence_tests_bayes_factor_is_shown_if_it_was_made(made_up):
    record = {"ln_bayes_factor": 12.345, "error": 0.07, "detectors": {"H1": 50.0, "L1": 40.0}}
    result = made_up(meta_data={"phenomx_run": {"coherence": record}})
    assert "Bayes factor, coherent against incoherent: ln B = 12.35 ± 0.07" in text_of(result)
    assert "ln Bayes factor, coherent against incoherent: 12.35 +/- 0.07" in summary_table(result)
    assert "incoherent" not in text_of(made_up()) + summary_table(made_up())


def test_a_stock_result_is_not_vouched_for(made_up):
    flags = {"likelihood": {"distance_marginalization": True}}
    text = text_of(made_up(columns={"luminosity_distance": 1000.0, "theta_jn": 0.5}, meta_data=flags))
    missing, known = map(int, re.search(r"Not fully checked (\d+) of the (\d+) checks were not run", text).groups())
    assert missing == known - 1 >= 5
    assert "Every check passed" not in text
    assert "holds no record of its strain" in text
    assert "distance [Mpc] marginalised" in text
    assert "inclination [rad] 0.5 (fixed)" in text
    assert "Bayes factor against noise: ln B is not given" in text


@pytest.mark.long
def test_a_result_that_has_nothing_to_do_with_gravitational_waves():
    x = np.linspace(0, 1, 50)
    likelihood = bilby.likelihood.GaussianLikelihood(x, 3 * x, lambda x, slope: slope * x, 0.1)
    priors = {"slope": bilby.core.prior.Uniform(0, 5)}
    bilby.run_sampler(likelihood, priors, sampler="phenomx", nsamples=2000, seed=1, label="line", save="hdf5")
    assert main(["report", "outdir", "-o", "line.html"]) == 0
    assert 'aria-label="Corner plot of slope"' in Path("line.html").read_text("utf-8")
    median, low, high = map(
        float, re.search(r"slope (\S+) \((\S+) to (\S+)\)", text_of("outdir/line_result.hdf5")).groups()
    )
    assert (median, high - low) == pytest.approx((3, 3.29 * 0.1 / np.linalg.norm(x)), abs=0.01)


@pytest.mark.parametrize(
    ("accuracy", "expected"),
    [
        (
            {"measured_on": "test binaries"},
            "not run The binned likelihood is accurate. It was not measured on the post",
        ),
        ({"within_tolerance": False}, "read the warning Warning. The binning error exceeds its tolerance"),
        ({"efficient": False, "efficiency": 0.2}, "Do not trust this result Failure. Reweighting to the exact"),
        ({"format_version": 2, "efficient": False}, "from a later version of bilby_phenomx"),
    ],
)
def test_the_verdict_on_another_samplers_result(made_up, accuracy, expected):
    record = {"likelihood": {"accuracy": ACCURATE | {"measured_on": "posterior"} | accuracy}}
    assert expected in text_of(made_up(meta_data=record))


@pytest.mark.parametrize(("label", "grade"), [("a_par0", "passed"), ("a_merge", "not run")])
def test_a_merged_result_does_not_vouch_for_its_other_jobs(made_up, label, grade):
    first_job = {"converged": True, "faults": "", "handed_over": False, "effective_samples": 9, "likelihood_calls": 99}
    assert f"{grade} The sampler converged" in text_of(made_up(label, meta_data={"phenomx": first_job}))


def test_results_that_share_a_label_and_a_catalogue(made_up):
    catalogue = json.dumps({"name": MARKUP, "values": {"chirp_mass": [28.6, 27.1, 30.3]}})
    notes = {"phenomx_run": {"given": {"catalogue": catalogue, "warnings": MARKUP}}}
    ramps = (np.linspace(low, low + 10, 2000) for low in (20, 40))
    text = text_of([made_up(columns={"chirp_mass": ramp}, meta_data=notes) for ramp in ramps])
    assert (
        "1: plain 2: plain catalogue detector chirp mass [M☉] 25.00 (20.50 to 29.50) 45.00 (40.50 to 49.50) 28.6 (27.1"
        in text
    )
    assert f"Catalogue: {MARKUP}." in text
    assert f"Warning. {MARKUP}" in text


@pytest.mark.parametrize("size", [1, 2, 50])
def test_too_few_samples_fail(made_up, size):
    assert f"Failure. There are only {size} samples" in text_of(made_up(size=size))


def test_a_folder_gives_its_merged_result_in_place_of_the_parallel_jobs(made_up, capsys):
    for label in ("a_par0", "a_par1", "a_merge", "b"):
        made_up(label).save_to_file(outdir="out/result", extension="json")
    assert main(["report", "out"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["a_merge", "b", "Report:"]
    assert Path("out/result/comparison_report.html").is_file()


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["absent.hdf5"], 2, "There is no result file at absent.hdf5"),
        (["empty"], 2, "There is no result in empty"),
        (["cut_result.hdf5"], 2, "Cannot read cut_result.hdf5 as a bilby result"),
        (["other.json"], 2, "Cannot read other.json as a bilby result"),
        (["notes.txt"], 2, "Cannot read notes.txt as a bilby result"),
        (["unfinished_result.json"], 2, "holds no posterior samples"),
        (["plain_result.hdf5", "-o", "plain_result.hdf5"], 2, "End its name with .html"),
        (["plain_result.hdf5", "--outptu", "x.html"], 2, "does not take --outptu"),
        (["plain_result.hdf5", "-o", "notes.txt/page.html"], 1, "Cannot write notes.txt/page.html"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(made_up, capsys, words, status, message):
    made_up(size=200).save_to_file(extension="hdf5")
    bilby.result.Result(label="unfinished", outdir=".", search_parameter_keys=[], priors={}).save_to_file()
    Path("cut_result.hdf5").write_bytes(Path("plain_result.hdf5").read_bytes()[:3000])
    Path("other.json").write_text('{"a": 1}')
    Path("notes.txt").write_text("text")
    Path("empty").mkdir()
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    capsys.readouterr()
    assert main(["report", *words]) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before
