"""Interrupted runs. The oracle is the same run left alone."""

import itertools
import os
import shutil
import signal
from contextlib import suppress
from pathlib import Path

import dynesty
import numpy as np
import pytest
from bilby.core.prior import DeltaFunction, Uniform

from bilby_phenomx.sampler.adapter import PhenomX, plugin

CHECKPOINT = Path("outdir/phenomx_label/checkpoint.npz")


def peak(p, centre=0.0):
    return -50 * ((p["x"] - centre) ** 2 + p["y"] ** 2)


def interrupt(toys, number, **keywords):
    def function(p):
        if likelihood.calls > 7000:
            os.kill(os.getpid(), number)
        return peak(p)

    likelihood = toys.Batched(function)
    with pytest.raises(SystemExit) as stopped:
        toys.run(likelihood, exit_code=77, **keywords)
    assert stopped.value.code == 77


@pytest.mark.long
@pytest.mark.parametrize(("number", "npool"), [(signal.SIGALRM, 1), (signal.SIGTERM, 2), (signal.SIGINT, 1)])
def test_a_killed_run_resumes_to_the_same_samples(toys, number, npool):
    handler = signal.getsignal(number)
    whole, resumed, finished = (toys.Batched(peak) for _ in range(3))
    expected = toys.run(whole, label="whole")
    interrupt(toys, number, npool=npool)
    assert signal.getsignal(number) == handler
    for likelihood in (resumed, finished):
        assert toys.run(likelihood).posterior.equals(expected.posterior)
    assert resumed.calls < whole.calls - 4000 and finished.calls < 0.03 * whole.calls


@pytest.mark.long
@pytest.mark.parametrize(("calls", "saved"), [(50, False), (2000, True)], ids=["in the first batch", "after it"])
def test_a_pool_is_interrupted_too(toys, calls, saved):
    """However the workers share a batch of 1500, one reaches 50 calls within the first, and 2000 only after it."""
    parent = os.getpid()

    def function(p):
        if likelihood.calls > calls:
            with suppress(FileExistsError):
                Path("sent").touch(exist_ok=False)
                os.kill(parent, signal.SIGTERM)
        return peak(p)

    likelihood = toys.Single(function)
    with pytest.raises(SystemExit, match="77"):
        toys.run(likelihood, npool=2, exit_code=77)
    assert CHECKPOINT.is_file() or not saved
    assert toys.run(toys.Single(peak)).posterior.equals(toys.run(toys.Single(peak), label="whole").posterior)


@pytest.mark.long
@pytest.mark.parametrize("arrays_written", range(7))
def test_a_signal_while_the_checkpoint_is_written(toys, monkeypatch, arrays_written):
    write_array, count = np.lib.format.write_array, itertools.count()

    def interrupted(*args, **keywords):
        if next(count) == arrays_written:
            signal.raise_signal(signal.SIGTERM)
        write_array(*args, **keywords)

    monkeypatch.setattr(np.lib.format, "write_array", interrupted)
    with pytest.raises(SystemExit, match="77"):
        toys.run(toys.Batched(peak), exit_code=77, check_point_delta_t=0, nsamples=1000)
    assert list(CHECKPOINT.parent.iterdir()) == [CHECKPOINT]
    whole, resumed = toys.Batched(peak), toys.Batched(peak)
    expected = toys.run(whole, nsamples=1000, label="whole")
    assert toys.run(resumed, nsamples=1000).posterior.equals(expected.posterior)
    assert resumed.calls < whole.calls - 1000


def test_a_signal_whose_exit_is_swallowed_still_ends_the_run(toys):
    """Python ignores what is raised in a finaliser or a callback from C, and a handler can run in either."""

    def function(p):
        if likelihood.calls > 7000 and not sent:
            sent.append(likelihood.calls)
            with suppress(SystemExit):
                signal.raise_signal(signal.SIGALRM)
        return peak(p)

    likelihood, sent = toys.Batched(function), []
    with pytest.raises(SystemExit, match="77"):
        toys.run(likelihood, exit_code=77)
    assert sent == [likelihood.calls]


def test_checkpoints_are_also_written_on_time(toys):
    def function(p):
        if likelihood.calls > 4000:
            raise MemoryError
        return peak(p)

    likelihood = toys.Batched(function)
    with pytest.raises(MemoryError):
        toys.run(likelihood, check_point_delta_t=0)
    assert len(np.load(CHECKPOINT)["ln_l"]) > 2000


def test_a_released_checkpoint_resumes(toys, checkout, monkeypatch):
    monkeypatch.setattr(plugin, "__version__", "99.0")
    CHECKPOINT.parent.mkdir(parents=True)
    shutil.copy(checkout / "tests/stored/0.1.0/checkpoint.npz", CHECKPOINT)
    result = toys.run(toys.Batched(peak), seed=None, nsamples=1000)
    assert result.meta_data["phenomx"]["seed"] == 5
    assert result.posterior["x"].std() == pytest.approx(0.1, rel=0.1)


@pytest.mark.long
def test_the_seed_decides_whether_to_resume(toys):
    interrupt(toys, signal.SIGALRM, seed=5)
    drawn_by_bilby_pipe = {"command_line_args": {"sampling_seed": None, "sampler_kwargs": "{}"}}
    assert toys.run(toys.Batched(peak), seed=None).meta_data["phenomx"]["seed"] == 5
    assert toys.run(toys.Batched(peak), seed=6, meta_data=drawn_by_bilby_pipe).meta_data["phenomx"]["seed"] == 5
    assert toys.run(toys.Batched(peak), seed=6).meta_data["phenomx"]["seed"] == 6


@pytest.mark.long
def test_a_changed_problem_never_gets_the_old_answer(toys, log):
    """bilby itself would return the saved JSON result in both cases."""
    toys.run(toys.Batched(peak), save="json", nsamples=1000)
    first = Path("outdir/label_result.json").read_bytes()
    moved = toys.run(toys.Batched(lambda p: peak(p, 3.0)), save="json", nsamples=1000)
    assert moved.posterior["x"].mean() == pytest.approx(3, abs=0.02) and "another likelihood" in log.text
    assert Path("outdir/label_result.json.old").read_bytes() == first
    cut = toys.run(toys.Batched(lambda p: peak(p, 3.0)), {"x": Uniform(3, 4), "y": Uniform(-1, 1)}, nsamples=1000)
    assert cut.posterior["x"].min() > 3 and "other priors" in log.text


@pytest.mark.parametrize("damage", ["empty", "cut", "text", "version"])
def test_unusable_files_are_passed_over(toys, damage, log):
    expected = toys.run(toys.Batched(peak), nsamples=1000)
    assert PhenomX.get_expected_outputs("outdir", "label") == ([], [f"{CHECKPOINT.parent}/"])
    if damage == "version":
        np.savez(CHECKPOINT, **(dict(np.load(CHECKPOINT)) | {"format_version": 99}))
    else:
        CHECKPOINT.write_bytes({"empty": b"", "cut": CHECKPOINT.read_bytes()[:999], "text": b"text"}[damage])
    Path("outdir/label_result.json").touch()
    assert toys.run(toys.Batched(peak), nsamples=1000).posterior.equals(expected.posterior)
    assert ("starts afresh" in log.text) == (damage != "empty")


def test_a_checkpoint_does_not_depend_on_how_a_placeholder_is_marked(toys, log):
    """The release put the value itself into the priors, where there is now NaN."""
    first, second = toys.Marginalized(0), toys.Marginalized(0)
    second.placeholders = {"d": 123.0}
    for likelihood, value in (first, 123.0), (second, np.nan):
        toys.run(likelihood, {"x": Uniform(-10, 10), "d": DeltaFunction(value, "d")}, nsamples=1000)
    assert "afresh" not in log.text and second.calls < 0.1 * first.calls


@pytest.mark.long
@pytest.mark.parametrize("damage", ["none", "cut", "moved class"])
def test_a_released_hand_over_resumes_or_starts_afresh(toys, checkout, log, damage):
    """Release 0.1.0 was stopped after some 2000 calls. Its pickle names nothing of ours, but does need its dynesty."""
    shutil.copytree(checkout / "tests/stored/0.1.0/hand_over", CHECKPOINT.parent)
    (pickled,) = CHECKPOINT.parent.glob("*.pickle")
    content = pickled.read_bytes()
    assert b"bilby_phenomx" not in content
    pickled.write_bytes(
        {"none": content, "cut": content[:999], "moved class": b"cbilby_phenomx.sampler\nGone\n."}[damage]
    )

    class Peak(toys.Single):
        __qualname__ = "Peak"

    log.set_level("INFO", "bilby")
    settings = {"max_calls": 500, "nlive": 50, "naccept": 5, "print_progress": False}
    result = toys.run(Peak(lambda p: -50 * p["x"] ** 2), {"x": Uniform(-10, 10)}, **settings)
    assert result.log_evidence == pytest.approx(np.log((2 * np.pi) ** 0.5 / 200), abs=4.5 * result.log_evidence_err)
    assert "Resuming from" in log.text
    if damage != "none" or dynesty.__version__ == "3.1.0":
        assert ("starts afresh" in log.text) == (damage != "none")
        assert ("Resume file successfully loaded" in log.text) == (damage == "none")
